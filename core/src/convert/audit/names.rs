//! The audit's own idea of which names a tree may lack.
//!
//! The import leaves out what Git must not hold. If the audit asked the same code, a bug there could drop any file
//! unnoticed.

use bstr::ByteSlice;

use crate::object::Mode;

/// Whether `name` could lead out of its folder or into `.git`, or is `.gitmodules` as a symlink.
pub(super) fn may_be_left_out(name: &[u8], mode: Mode) -> bool {
    if matches!(name, b"" | b"." | b"..") || name.contains(&b'/') || name.contains(&0) {
        return true;
    }
    name.split_str("\\").map(as_file_systems_read_it).any(|part| {
        // Windows has short names such as `gitmod~1` and `gi7eba~1` for it.
        let is_gitmodules = part == ".gitmodules" || (part.len() == 8 && part.contains('~'));
        part == ".git" || part == "git~1" || (mode == Mode::SYMLINK && is_gitmodules)
    })
}

/// macOS ignores some invisible characters. Windows ignores a stream's name, and dots and spaces at the end.
fn as_file_systems_read_it(name: &[u8]) -> String {
    let is_invisible = |letter: char| matches!(letter, '\u{200c}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{206a}'..='\u{206f}' | '\u{feff}');
    let visible = name.to_str_lossy().replace(is_invisible, "").to_ascii_lowercase();
    visible.split(':').next().unwrap_or_default().trim_end_matches(['.', ' ']).to_owned()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn ordinary_names_must_be_there() {
        for name in [".gitignore", ".github", "git", "a.git", "notes~", ".gitmodules"] {
            assert!(!may_be_left_out(name.as_bytes(), Mode::FILE), "{name}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn all_that_the_import_leaves_out_is_excused(
            name in "(a\\\\)?(\\.git|\\.G\u{200c}it|git~1|\\.gitmodules|GITMOD~2|gi7eba~1|g~123456|\\.|a)[. :a\\\\/\u{feff}]{0,3}",
            is_link: bool,
        ) {
            let mode = if is_link { Mode::SYMLINK } else { Mode::FILE };
            prop_assert!(crate::worktree::vet(name.as_bytes(), mode).is_ok() || may_be_left_out(name.as_bytes(), mode));
        }
    }
}
