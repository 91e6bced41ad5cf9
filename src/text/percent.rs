//! The `%` escapes of URLs, which other names borrow.

use crate::hex;

/// The bytes that `name` stands for. A `%` without two digits stays.
pub(crate) fn unescape(name: impl AsRef<[u8]>) -> Vec<u8> {
    let mut rest = name.as_ref();
    let mut plain = Vec::with_capacity(rest.len());
    while let Some((&byte, after)) = rest.split_first() {
        let mut value = [0];
        let is_escape =
            byte == b'%' && after.get(..2).is_some_and(|it| hex::decode_into(it, &mut value));
        plain.push(if is_escape { value[0] } else { byte });
        rest = if is_escape { &after[2..] } else { after };
    }
    plain
}
