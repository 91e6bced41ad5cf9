//! The run-length code of WinHelp's pictures.

const LITERALS: u8 = 0x80;

/// Decodes until the input ends or there are `most` bytes.
pub(crate) fn expand(mut input: &[u8], most: usize) -> Vec<u8> {
    let mut output = Vec::new();
    while output.len() < most
        && let Some(&code) = input.split_off_first()
    {
        let count = usize::from(code & !LITERALS);
        if code & LITERALS != 0 {
            output.extend_from_slice(input.split_off(..count.min(input.len())).unwrap_or_default());
        } else if let Some(&byte) = input.split_off_first() {
            output.resize(output.len() + count, byte);
        }
    }
    output.truncate(most);
    output
}
