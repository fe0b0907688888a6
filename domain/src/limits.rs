//! The bounds that callers are told about.

const KIB: usize = 1024;
const MIB: usize = 1024 * KIB;

pub const MAX_BODY_BYTES: usize = 32 * MIB;
pub const MAX_PUSH_CHANGES: usize = 10_000;
/// As one change sends it.
pub const MAX_RECORD_BYTES: usize = 256 * KIB;
/// Its key and all of its values, which may have come in several changes.
pub const MAX_WHOLE_RECORD_BYTES: usize = MIB;
/// What one request may add to the log.
pub const MAX_APPEND_BYTES: usize = 64 * MIB;
/// What an event is counted at beside its key and values: about what the log and the views spend on it.
pub const EVENT_OVERHEAD_BYTES: usize = 512;
/// Tombstones included. The rules keep about 130 bytes of each in memory, so a note that names an image counts twice,
/// and an image four times.
pub const MAX_LIBRARY_RECORDS: usize = 500_000;
/// An edit makes the views write its whole record anew. What the record has beyond this counts towards the day.
pub const FREE_REWRITE_BYTES: usize = 64 * KIB;
pub const MAX_KEY_BYTES: usize = 256;
pub const MAX_JSON_DEPTH: usize = 32;
/// A stamp that is further ahead does not become its record's time.
pub const MAX_CLOCK_LEAD_MS: i64 = 5 * 60 * 1000;
/// Any clock fits, in nanoseconds too, and every later edit of the record still finds a greater stamp.
pub const MAX_STAMP: i64 = 9_000_000_000_000_000_000;
/// The records that one push gives back for its conflicts.
pub const MAX_CONFLICT_BYTES: usize = 32 * MIB;

pub const DEFAULT_PAGE_ROWS: usize = 1000;
pub const MAX_PAGE_ROWS: usize = 10_000;
pub const MAX_PAGE_BYTES: usize = 8 * MIB;

pub const MAX_EMAIL_BYTES: usize = 254;
pub const MIN_PASSWORD_BYTES: usize = 6;
pub const MAX_PASSWORD_BYTES: usize = KIB;
/// It travels in every access token, and so in a header.
pub const MAX_USER_METADATA_BYTES: usize = 4 * KIB;
pub const MAX_ACCOUNT_CHANGES_PER_DAY: u32 = 200;

pub const MAX_IMAGE_BYTES: usize = 10 * MIB;
pub const MAX_WRAPPED_KEY_BYTES: usize = 16 * KIB;
/// Whatever the plan says.
pub const MAX_DEVICES: u64 = 500;

pub const MAX_AI_TEXT_CHARS: usize = 50_000;
pub const MAX_AI_CALLS_IN_FLIGHT: u64 = 256;
/// Calls that are not charged still cost the operator.
pub const MAX_WASTED_AI_CALLS_PER_DAY: u64 = 50;
