//! What kind of image some bytes are. Clients often state the wrong one.

/// Enough to tell any of them.
pub const SIGNATURE_BYTES: usize = 12;

pub fn type_of(bytes: &[u8]) -> Option<&'static str> {
    Some(match (bytes, bytes.get(4..SIGNATURE_BYTES)) {
        ([0xff, 0xd8, 0xff, ..], _) => "image/jpeg",
        ([0x89, b'P', b'N', b'G', b'\r', b'\n', 0x1a, b'\n', ..], _) => "image/png",
        ([b'G', b'I', b'F', b'8', b'7' | b'9', b'a', ..], _) => "image/gif",
        ([b'R', b'I', b'F', b'F', _, _, _, _, b'W', b'E', b'B', b'P', ..], _) => "image/webp",
        (_, Some(b"ftypavif")) => "image/avif",
        (_, Some(b"ftypheic" | b"ftypheix")) => "image/heic",
        (_, Some(b"ftypmif1")) => "image/heif",
        _ => return None,
    })
}

/// The proper name of a stated type, if it is one of those above. No browser runs any of them.
pub fn type_named(stated: &str) -> Option<&'static str> {
    Some(match stated.to_ascii_lowercase().strip_prefix("image/")? {
        "jpeg" | "jpg" | "pjpeg" => "image/jpeg",
        "png" | "x-png" => "image/png",
        "gif" => "image/gif",
        "webp" => "image/webp",
        "avif" => "image/avif",
        "heic" => "image/heic",
        "heif" => "image/heif",
        _ => return None,
    })
}
