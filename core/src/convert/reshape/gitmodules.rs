//! A `.gitmodules` file as a list of sections, of which those that do not change keep their bytes.

use bstr::{BString, ByteSlice};

use crate::repo::{ConfigEntry, parse_config};

/// From one header up to the next. What comes before the first header is a section too.
#[derive(Clone)]
pub(super) struct Section {
    pub text: Vec<u8>,
    entries: Vec<ConfigEntry>,
    pub submodule: Option<Submodule>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Submodule {
    pub name: BString,
    pub path: BString,
}

/// `None` for a file that Git could not read either, or that has two sections on a line.
pub(super) fn parse(text: &[u8]) -> Option<Vec<Section>> {
    let all_entries = parse_config(text).ok()?;
    let mut texts: Vec<Vec<u8>> = Vec::new();
    for line in text.lines_with_terminator() {
        match texts.last_mut() {
            Some(last) if !line.trim_ascii_start().starts_with(b"[") => last.extend_from_slice(line),
            _ => texts.push(line.to_vec()),
        }
    }
    let mut sections: Vec<Section> = Vec::new();
    for text in texts {
        let entries = parse_config(&text).ok()?;
        if entries.windows(2).any(|pair| pair[0].subsection != pair[1].subsection) {
            return None;
        }
        let submodule = entries.first().and_then(|entry| submodule_of(entry, &all_entries));
        sections.push(Section { text, entries, submodule });
    }
    sections.iter().flat_map(|section| &section.entries).eq(&all_entries).then_some(sections)
}

/// One submodule's settings may be spread over several sections.
fn submodule_of(entry: &ConfigEntry, all: &[ConfigEntry]) -> Option<Submodule> {
    let is_its_path = |other: &&ConfigEntry| {
        other.section == entry.section && other.subsection == entry.subsection && other.name == "path"
    };
    let path = all.iter().rfind(is_its_path)?.value.clone()?;
    (entry.section == "submodule").then_some(Submodule { name: entry.subsection.clone()?, path })
}

impl Section {
    /// Appends the section as it must be for `submodule`. If that changes it, it is laid out as Git would.
    pub fn write_for(&self, submodule: &Submodule, out: &mut Vec<u8>) {
        end_line(out);
        if self.submodule.as_ref() == Some(submodule) {
            return out.extend_from_slice(&self.text);
        }
        out.extend([b"[submodule \"", &escaped(&submodule.name)[..], b"\"]\n"].concat());
        for entry in &self.entries {
            out.extend([b"\t", entry.name.as_bytes()].concat());
            if let Some(value) = if entry.name == "path" { Some(&submodule.path) } else { entry.value.as_ref() } {
                out.extend([b" = ", &written_value(value)[..]].concat());
            }
            out.push(b'\n');
        }
        for comment in self.text.lines().filter(|line| matches!(line.trim_ascii_start(), [b'#' | b';', ..])) {
            out.extend([comment, b"\n"].concat());
        }
    }
}

pub(super) fn end_line(text: &mut Vec<u8>) {
    if text.last().is_some_and(|&last| last != b'\n') {
        text.push(b'\n');
    }
}

fn escaped(text: &[u8]) -> Vec<u8> {
    text.replace("\\", "\\\\").replace("\"", "\\\"")
}

fn written_value(value: &[u8]) -> Vec<u8> {
    let text = escaped(value).replace("\n", "\\n").replace("\t", "\\t");
    let needs_quotes = value.trim_ascii() != value || value.find_byteset(b"#;\r").is_some();
    if needs_quotes { [b"\"", &text[..], b"\""].concat() } else { text }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_moved_submodule_reads_back(name in "[a \"\\\\.]{1,5}", path in "[a/ \t\n\"\\\\#;\\[é]{1,8}") {
            let sections = parse(b"[Submodule \"x\"] PATH = \"o\\\nld\" # note\r\n\turl = \"a;b\"").unwrap();
            let submodule = Submodule { name: name.into(), path: path.into() };
            let mut text: Vec<u8> = Vec::new();
            sections[0].write_for(&submodule, &mut text);
            let again = parse(&text).unwrap();
            prop_assert_eq!(again[0].submodule.as_ref(), Some(&submodule));
            prop_assert_eq!(&again[0].entries[1].value, &Some("a;b".into()));
        }

        #[test]
        fn the_sections_are_the_whole_file(text in "(\\[submodule \"[ab]\"\\]|path = [ab]|#|\\\\| |\r?\n|\n){0,12}") {
            if let Some(sections) = parse(text.as_bytes()) {
                prop_assert_eq!(bstr::concat(sections.iter().map(|section| &section.text)), text.as_bytes());
            }
        }
    }
}
