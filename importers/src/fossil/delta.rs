//! Fossil's delta: the result's size, then `LENGTH@OFFSET,` to copy and `LENGTH:BYTES` to insert, then `CHECKSUM;`.

/// A blob of SQLite's holds no more.
const LARGEST: usize = i32::MAX as usize;

/// `None` if it is malformed. The checksum is passed over, since the artifact's hash is checked.
pub(super) fn apply(base: &[u8], mut delta: &[u8]) -> Option<Vec<u8>> {
    let (size, b'\n') = number(&mut delta).filter(|(size, _)| *size <= LARGEST)? else { return None };
    let mut text = Vec::with_capacity(size.min(base.len() + delta.len()));
    loop {
        let piece = match number(&mut delta)? {
            (len, b'@') => {
                number(&mut delta).filter(|it| it.1 == b',').and_then(|(at, _)| base.get(at..)?.get(..len))?
            }
            (len, b':') => delta.split_off(..len)?,
            (_, end) => return (end == b';' && text.len() == size).then_some(text),
        };
        (text.len() + piece.len() <= size).then(|| text.extend_from_slice(piece))?;
    }
}

/// A number in base 64, and the sign after it.
fn number(delta: &mut &[u8]) -> Option<(usize, u8)> {
    let mut number = 0usize;
    loop {
        let digit = match *delta.split_off_first()? {
            digit @ b'0'..=b'9' => digit - b'0',
            digit @ b'A'..=b'Z' => digit - b'A' + 10,
            b'_' => 36,
            digit @ b'a'..=b'z' => digit - b'a' + 37,
            b'~' => 63,
            sign => return Some((number, sign)),
        };
        number = number.checked_mul(64)? + usize::from(digit);
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_delta_gives_its_pieces_and_no_cut_of_it_does(pieces in vec((0usize..70, 0usize..30, "[a@:;\n]{0,3}"), 0..6), cut: prop::sample::Index) {
            let digits = b"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ_abcdefghijklmnopqrstuvwxyz~";
            let written = |number: usize| String::from_iter([number / 64, number % 64].map(|digit| char::from(digits[digit])));
            let base: Vec<u8> = (0..100).collect();
            let expected: Vec<u8> = pieces.iter().flat_map(|(at, len, new)| [&base[*at..at + len], new.as_bytes()].concat()).collect();
            let steps = pieces.iter().map(|(at, len, new)| format!("{}@{},{}:{new}", written(*len), written(*at), written(new.len())));
            let delta = format!("{}\n{}0;", written(expected.len()), String::from_iter(steps)).into_bytes();
            prop_assert_eq!(apply(&base, &delta), Some(expected));
            prop_assert_eq!(apply(&base, &delta[..cut.index(delta.len())]), None);
        }
    }
}
