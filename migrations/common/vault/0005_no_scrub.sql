-- Destroying a key is the whole erasure now, so this reactor is gone, and would show as ever further behind.
DELETE FROM reactor_checkpoints WHERE name = 'scrub';
