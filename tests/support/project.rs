//! A seeded history of files that look like source code, as a stream.

use std::collections::BTreeMap;

use bstr::ByteSlice;
use fastrand::Rng;

const NAMES: [&str; 14] = [
    "main.c",
    "lib.rs",
    "src/a.c",
    "src/b.py",
    "src/deep/er/a-long-name-for-a-file-in-a-diffstat.txt",
    "src/deep/b.c",
    "doc",
    "doc/guide.md",
    "with space.txt",
    "src/é語.txt",
    "quo\"te",
    "tab\there",
    "a/b",
    "b",
];
const WORDS: [&str; 12] = ["alpha", "beta", "x", "count", "=", "+", "-", "(value)", "return", "if", "grüß", "0;"];

#[derive(Clone, PartialEq)]
pub struct File {
    pub mode: &'static str,
    pub content: Vec<u8>,
}

pub struct Project {
    pub rng: Rng,
    pub files: BTreeMap<&'static str, File>,
    /// Binary files and CRLF.
    pub has_awkward_content: bool,
    pub stream: Vec<u8>,
    commits: u64,
}

impl Project {
    pub fn new(seed: u64, has_awkward_content: bool) -> Self {
        let mut project = Self {
            rng: Rng::with_seed(seed),
            files: BTreeMap::new(),
            has_awkward_content,
            stream: Vec::new(),
            commits: 0,
        };
        for name in &NAMES[..5] {
            let content = project.text(60);
            project.files.insert(name, File { mode: "100644", content });
        }
        project.commit("main", "start\n");
        project
    }

    /// With this many more commits.
    pub fn grown(mut self, commits: usize) -> Self {
        for number in 0..commits {
            let before = self.files.clone();
            while self.files == before {
                (0..self.rng.usize(1..4)).for_each(|_| self.change());
            }
            let title = self.words(1..16);
            let body = if self.rng.bool() { format!("\n{}.\n", self.words(3..9)) } else { String::new() };
            self.commit("main", &format!("Step {number}: {title}\n{body}"));
        }
        self
    }

    fn words(&mut self, count: std::ops::Range<usize>) -> String {
        (0..self.rng.usize(count)).map(|_| *self.rng.choice(&WORDS).unwrap()).collect::<Vec<_>>().join(" ")
    }

    fn line(&mut self) -> String {
        match self.rng.u8(..12) {
            0 => format!("int function_{}(void) {{\n", self.rng.u8(..)),
            1 => "}\n".into(),
            2 | 3 => "\n".into(),
            4 => format!("\t\t{}\n", self.words(10..24)),
            _ => format!("{}{}\n", "\t".repeat(self.rng.usize(1..4)), self.words(1..7)),
        }
    }

    pub fn text(&mut self, lines: usize) -> Vec<u8> {
        (0..lines).flat_map(|_| self.line().into_bytes()).collect()
    }

    pub fn edited(&mut self, content: &[u8]) -> Vec<u8> {
        let mut lines: Vec<Vec<u8>> = content.lines_with_terminator().map(Vec::from).collect();
        let end = if content.contains_str("\r\n") { "\r\n" } else { "\n" };
        for _ in 0..self.rng.usize(1..4) {
            let start = self.rng.usize(..=lines.len());
            let stop = (start + self.rng.usize(..4)).min(lines.len());
            let new: Vec<Vec<u8>> =
                (0..self.rng.usize(..4)).map(|_| self.line().replace('\n', end).into_bytes()).collect();
            lines.splice(start..stop, new);
        }
        lines.concat()
    }

    pub fn change(&mut self) {
        let (fresh, mut names) = (*self.rng.choice(&NAMES).unwrap(), self.files.keys().copied().collect::<Vec<_>>());
        names.push(fresh);
        let name = *self.rng.choice(&names).unwrap();
        let old = self.files.get(name).filter(|file| file.mode.starts_with("100")).cloned();
        let plain = |content| File { mode: "100644", content };
        let (name, file) = match (self.rng.u8(..24), old) {
            (0, _) if self.files.len() > 3 => return drop(self.files.remove(name)),
            (1, _) => (name, File { mode: "120000", content: format!("target{}", self.rng.u8(..)).into() }),
            (2, _) => (name, File { mode: "160000", content: format!("{:040x}", self.rng.u64(1..)).into() }),
            (3, _) => (name, plain(Vec::new())),
            (4, _) if self.has_awkward_content => {
                (name, plain((0..self.rng.usize(1..400)).map(|_| self.rng.u8(..)).chain([0]).collect()))
            }
            (5, _) if self.has_awkward_content => (name, plain(self.text(20).replace("\n", "\r\n"))),
            (_, None) => (name, plain(self.text(30))),
            (6, Some(old)) => (name, File { mode: if old.mode == "100644" { "100755" } else { "100644" }, ..old }),
            (7, Some(old)) => (name, File { content: old.content.trim_ascii_end().to_vec(), ..old }),
            (kind @ 8..13, Some(old)) => {
                self.files.retain(|other, _| *other != name || kind == 8);
                (fresh, File { content: if kind == 9 { old.content } else { self.edited(&old.content) }, ..old })
            }
            (_, Some(old)) => (name, File { content: self.edited(&old.content), ..old }),
        };
        self.files
            .retain(|other, _| !other.starts_with(&format!("{name}/")) && !name.starts_with(&format!("{other}/")));
        self.files.insert(name, file);
    }

    pub fn commit(&mut self, branch: &str, message: &str) {
        let authors = ["Tester", "T. Ester, Jr", "Tëster Ünï", "Tester (work)"];
        let (author, zone) =
            (*self.rng.choice(&authors).unwrap(), *self.rng.choice(&["+0000", "-0330", "+0545"]).unwrap());
        self.commits += 1;
        let when = format!("{} {zone}", 1_600_000_000 + self.commits * 90_000);
        let people =
            format!("author {author} <author@example.invalid> {when}\ncommitter C <committer@example.invalid> {when}");
        self.stream.extend(
            format!("commit refs/heads/{branch}\n{people}\ndata {}\n{message}\ndeleteall\n", message.len()).bytes(),
        );
        for (name, File { mode, content }) in &self.files {
            let name = format!("\"{}\"", name.replace('"', "\\\"").replace('\t', "\\t"));
            self.stream.extend(match *mode {
                "160000" => format!("M {mode} {} {name}\n", content.as_bstr()).into_bytes(),
                _ => [format!("M {mode} inline {name}\ndata {}\n", content.len()).as_bytes(), content, b"\n"].concat(),
            });
        }
    }
}
