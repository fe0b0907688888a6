-- An event at or after the checkpoint, with its hash. While the log has it, the view was made from this very history.
ALTER TABLE view_checkpoints ADD COLUMN witness TEXT;
