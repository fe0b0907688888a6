-- These held plain text, and so did the copies that a killed rebuild or check may have left. They are made anew, sealed.
DROP TABLE IF EXISTS records;
DROP TABLE IF EXISTS records_next;
DROP TABLE IF EXISTS records_check;
DROP TABLE IF EXISTS records_old;
DROP TABLE IF EXISTS images;
DROP TABLE IF EXISTS images_next;
DROP TABLE IF EXISTS images_check;
DROP TABLE IF EXISTS images_old;
DROP TABLE IF EXISTS accounts;
DROP TABLE IF EXISTS accounts_next;
DROP TABLE IF EXISTS accounts_check;
DROP TABLE IF EXISTS accounts_old;
DROP TABLE IF EXISTS customers;
DROP TABLE IF EXISTS customers_next;
DROP TABLE IF EXISTS customers_check;
DROP TABLE IF EXISTS customers_old;
