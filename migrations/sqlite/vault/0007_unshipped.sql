-- Notes whose rows have changed, so that the continuous backup ships those and reads no others.
CREATE TRIGGER keys_insert_unshipped AFTER INSERT ON keys BEGIN
    INSERT INTO unshipped VALUES (NEW.owner, random())
    ON CONFLICT (subject) DO UPDATE SET stamp = excluded.stamp;
END;

CREATE TRIGGER keys_update_unshipped AFTER UPDATE ON keys BEGIN
    INSERT INTO unshipped VALUES (NEW.owner, random())
    ON CONFLICT (subject) DO UPDATE SET stamp = excluded.stamp;
END;

CREATE TRIGGER keys_delete_unshipped AFTER DELETE ON keys BEGIN
    INSERT INTO unshipped VALUES (OLD.owner, random())
    ON CONFLICT (subject) DO UPDATE SET stamp = excluded.stamp;
END;

CREATE TRIGGER logins_insert_unshipped AFTER INSERT ON logins BEGIN
    INSERT INTO unshipped VALUES ('login-' || lower(hex(NEW.account)), random())
    ON CONFLICT (subject) DO UPDATE SET stamp = excluded.stamp;
END;

CREATE TRIGGER logins_update_unshipped AFTER UPDATE ON logins BEGIN
    INSERT INTO unshipped VALUES ('login-' || lower(hex(NEW.account)), random())
    ON CONFLICT (subject) DO UPDATE SET stamp = excluded.stamp;
END;

CREATE TRIGGER logins_delete_unshipped AFTER DELETE ON logins BEGIN
    INSERT INTO unshipped VALUES ('login-' || lower(hex(OLD.account)), random())
    ON CONFLICT (subject) DO UPDATE SET stamp = excluded.stamp;
END;

CREATE TRIGGER identities_insert_unshipped AFTER INSERT ON identities BEGIN
    INSERT INTO unshipped VALUES ('login-' || lower(hex(NEW.account)), random())
    ON CONFLICT (subject) DO UPDATE SET stamp = excluded.stamp;
END;

CREATE TRIGGER identities_update_unshipped AFTER UPDATE ON identities BEGIN
    INSERT INTO unshipped VALUES ('login-' || lower(hex(NEW.account)), random())
    ON CONFLICT (subject) DO UPDATE SET stamp = excluded.stamp;
END;

CREATE TRIGGER identities_delete_unshipped AFTER DELETE ON identities BEGIN
    INSERT INTO unshipped VALUES ('login-' || lower(hex(OLD.account)), random())
    ON CONFLICT (subject) DO UPDATE SET stamp = excluded.stamp;
END;
