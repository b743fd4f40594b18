//! The one digest that names content.

use ring::digest::{Context, SHA256};

/// The SHA-256 of the parts joined together, in hexadecimal.
pub fn sha256<T: AsRef<[u8]>>(parts: impl IntoIterator<Item = T>) -> String {
    let mut context = Context::new(&SHA256);
    for part in parts {
        context.update(part.as_ref());
    }
    hex(context.finish().as_ref())
}

/// 64 bits of the SHA-256, for names.
pub fn short(text: impl AsRef<[u8]>) -> String {
    let mut digest = sha256([text]);
    digest.truncate(16);
    digest
}

/// 64 bits of the SHA-256 of the parts joined together.
pub fn number<T: AsRef<[u8]>>(parts: impl IntoIterator<Item = T>) -> u64 {
    u64::from_str_radix(&sha256(parts)[..16], 16).unwrap_or_default()
}

pub fn hex(bytes: &[u8]) -> String {
    let nibbles = bytes.iter().flat_map(|byte| [byte >> 4, byte & 15]);
    nibbles.map(|nibble| char::from(b"0123456789abcdef"[usize::from(nibble)])).collect()
}
