-- After the log went back, positions go on from above all that were handed out. That is the new last argument.
DROP FUNCTION append_events;

-- Commits a group of appends, each to a different stream, and returns those that found their expected version.
-- One call is one transaction, so a node that is paused can never be holding the lock.
CREATE FUNCTION append_events(
    names TEXT[], categories TEXT[], expected_versions BIGINT[], counts BIGINT[],
    appends BIGINT[], versions BIGINT[], types TEXT[], schemas BIGINT[], times BIGINT[], actors TEXT[],
    hashes BYTEA[], open_parts TEXT[], sealed_parts BYTEA[], lifted_to BIGINT
) RETURNS TABLE (append_number BIGINT, last_position BIGINT)
LANGUAGE plpgsql SET plan_cache_mode = force_generic_plan SET enable_hashjoin = on AS $$
DECLARE
    head BIGINT;
BEGIN
    -- Held until the commit is visible, so the order of positions is the order of commits.
    PERFORM pg_advisory_xact_lock(hashtext('daybook.log'));
    SELECT greatest(max(position), lifted_to) INTO head FROM events;
    PERFORM pg_notify('daybook_log', '');

    RETURN QUERY
    WITH accepted AS MATERIALIZED (
        SELECT a.*, s.id, coalesce(s.position, 0) AS previous,
               head + (sum(a.count) OVER (ORDER BY a.number))::BIGINT - a.count AS base
        FROM unnest(names, categories, expected_versions, counts)
             WITH ORDINALITY AS a(name, category, expected, count, number)
        LEFT JOIN LATERAL (SELECT * FROM streams WHERE streams.name = a.name LIMIT 1) s ON true
        WHERE coalesce(s.version, 0) = a.expected
    ), moved AS (
        INSERT INTO streams (id, name, category, version, position)
        SELECT coalesce(id, base + 1), name, category, expected + count, base + count FROM accepted
        ON CONFLICT (id) DO UPDATE SET version = excluded.version, position = excluded.position
    ), added AS (
        INSERT INTO events (position, stream, version, previous, sparse, type, schema, at, actor, hash, data, sealed)
        SELECT a.base + e.version - a.expected, coalesce(a.id, a.base + 1), e.version,
               CASE WHEN e.version = a.expected + 1 THEN a.previous ELSE a.base + e.version - a.expected - 1 END,
               (a.category <> 'library')::INT, e.type, e.schema, e.at, e.actor, e.hash, e.data, e.sealed
        FROM unnest(appends, versions, types, schemas, times, actors, hashes, open_parts, sealed_parts)
             AS e(append, version, type, schema, at, actor, hash, data, sealed)
        JOIN accepted a ON a.number = e.append
    )
    SELECT number, base + count FROM accepted;
END
$$;
