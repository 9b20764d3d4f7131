//! RCS's edit scripts: `dLINE COUNT` deletes lines, and `aLINE COUNT` adds those that follow it.

use bstr::ByteSlice;
use git_ferry_core::text::take_lines;
use git_ferry_core::{Error, Result, excerpt};

pub(super) fn apply(base: &[u8], mut script: &[u8]) -> Result<Vec<u8>> {
    let (mut text, mut rest, mut passed) = (Vec::with_capacity(base.len() + script.len()), base, 0);
    while let Some(command) = take_lines(&mut script, 1) {
        let mut follow = || {
            let (line, count) = command[1..].trim_ascii().to_str().ok()?.split_once(' ')?;
            let (line, count): (usize, usize) = (line.parse().ok()?, count.trim().parse().ok()?);
            match command[0] {
                b'd' => {
                    text.extend_from_slice(take_lines(&mut rest, line.checked_sub(passed + 1)?)?);
                    take_lines(&mut rest, count)?;
                    passed = line - 1 + count;
                }
                // An addition may name a line that the deletion before it took.
                b'a' => {
                    text.extend_from_slice(take_lines(&mut rest, line.saturating_sub(passed))?);
                    text.extend_from_slice(take_lines(&mut script, count)?);
                    passed = passed.max(line);
                }
                _ => return None,
            }
            Some(())
        };
        follow().ok_or_else(|| Error::invalid(format!("the edit '{}' does not fit", excerpt(command.trim_ascii()))))?;
    }
    text.extend_from_slice(rest);
    Ok(text)
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_script_makes_its_edits(rows in vec(("[ad1 ]{0,70}\n", any::<bool>(), prop::option::weighted(0.2, "[ad1 ]{0,5}\n")), 0..30), last in "x?") {
            let (mut base, mut script, mut expected) = (String::new(), String::new(), String::new());
            for (number, (line, is_kept, added)) in (1..).zip(rows) {
                base += &line;
                if is_kept || added.is_none() && number % 4 != 0 { expected += &line } else { script += &format!("d{number} 1\n") }
                if let Some(added) = added {
                    (script, expected) = (format!("{script}a{number} 1\n{added}"), expected + &added);
                }
            }
            prop_assert_eq!(apply((base + &last).as_bytes(), script.as_bytes()).unwrap(), (expected + &last).into_bytes());
        }

        #[test]
        fn no_script_panics(script in "([adx](0|1|2|9|18446744073709551615) (0|1|2|18446744073709551615)\n){1,3}") {
            prop_assert!(apply(b"one\ntwo", script.as_bytes()).is_err() || !script.starts_with('x'));
        }
    }
}
