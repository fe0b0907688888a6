-- Notes whose rows have changed, so that the continuous backup ships those and reads no others.
CREATE FUNCTION note_unshipped() RETURNS TRIGGER LANGUAGE plpgsql AS $$
DECLARE
    changed RECORD;
    whose TEXT;
BEGIN
    IF TG_OP = 'DELETE' THEN changed := OLD; ELSE changed := NEW; END IF;
    IF TG_TABLE_NAME = 'keys' THEN whose := changed.owner; ELSE whose := 'login-' || encode(changed.account, 'hex'); END IF;
    INSERT INTO unshipped VALUES (whose, (random() * 9e18)::BIGINT)
    ON CONFLICT (subject) DO UPDATE SET stamp = excluded.stamp;
    RETURN NULL;
END
$$;

CREATE TRIGGER unshipped AFTER INSERT OR UPDATE OR DELETE ON keys FOR EACH ROW EXECUTE FUNCTION note_unshipped();
CREATE TRIGGER unshipped AFTER INSERT OR UPDATE OR DELETE ON logins FOR EACH ROW EXECUTE FUNCTION note_unshipped();
CREATE TRIGGER unshipped AFTER INSERT OR UPDATE OR DELETE ON identities FOR EACH ROW EXECUTE FUNCTION note_unshipped();
