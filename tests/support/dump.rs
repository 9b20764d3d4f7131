//! Subversion dumps, written from short scripts.

use std::collections::BTreeMap;

use bstr::{BString, ByteSlice};
use sha1::{Digest, Sha1};

#[derive(Clone)]
pub struct Dump {
    /// Each revision's records. The first is r0.
    revisions: Vec<Vec<u8>>,
}

fn props(pairs: &[(&[u8], &[u8])]) -> Vec<u8> {
    let field = |letter: char, text: &[u8]| [format!("{letter} {}\n", text.len()).as_bytes(), text, b"\n"].concat();
    let pair = |&(name, value): &(&[u8], &[u8])| {
        if value == b"-" { field('D', name) } else { [field('K', name), field('V', value)].concat() }
    };
    pairs.iter().flat_map(pair).chain(*b"PROPS-END\n").collect()
}

fn record(headers: &[u8], props: Option<Vec<u8>>, text: Option<&[u8]>) -> Vec<u8> {
    let mut lengths = props.iter().map(|props| format!("Prop-content-length: {}\n", props.len())).collect::<String>();
    if let Some(text) = text {
        let sha1: String = Sha1::digest(text).iter().map(|byte| format!("{byte:02x}")).collect();
        lengths += &format!("Text-content-sha1: {sha1}\nText-content-length: {}\n", text.len());
    }
    let body = [&props.unwrap_or_default()[..], text.unwrap_or_default()].concat();
    [headers, lengths.as_bytes(), format!("Content-length: {}\n\n", body.len()).as_bytes(), &body, b"\n\n"].concat()
}

impl Dump {
    /// One revision for each script, with the message "revision N".
    ///
    /// A script is steps with `; ` between: `mkdir PATH`, `add PATH TEXT`, `edit PATH TEXT`, `rm PATH`,
    /// `cp FROM@N PATH`, `cpfile FROM@N PATH`, `replace FROM@N PATH` and `set PATH NAME VALUE`, where the value `-`
    /// deletes. `%XX` in a path stands for a byte.
    pub fn of(scripts: &[&str]) -> Self {
        let start = Self {
            revisions: vec![record(
                b"Revision-number: 0\n",
                Some(props(&[(b"svn:date", b"2020-01-01T00:00:00.000000Z")])),
                None,
            )],
        };
        scripts.iter().fold(start, |dump, script| dump.then(script))
    }

    pub fn then(self, script: &str) -> Self {
        self.then_with(script, &[])
    }

    /// `overrides` replace the usual revision properties, or with `-` leave them out.
    pub fn then_with(mut self, script: &str, overrides: &[(&str, &[u8])]) -> Self {
        let number = self.revisions.len();
        let (log, date) =
            (format!("revision {number}"), format!("2020-01-01T{:02}:{:02}:00.000000Z", number / 60 % 24, number % 60));
        let usual = [("svn:author", &b"alice"[..]), ("svn:date", date.as_bytes()), ("svn:log", log.as_bytes())];
        let all: BTreeMap<&str, &[u8]> = usual.into_iter().chain(overrides.iter().copied()).collect();
        let pairs: Vec<_> =
            all.into_iter().filter(|(_, value)| value != b"-").map(|(name, value)| (name.as_bytes(), value)).collect();
        let head = record(format!("Revision-number: {number}\n").as_bytes(), Some(props(&pairs)), None);
        self.revisions
            .push(head.into_iter().chain(script.split("; ").filter(|step| !step.is_empty()).flat_map(node)).collect());
        self
    }

    pub fn last(&self) -> usize {
        self.revisions.len() - 1
    }

    pub fn bytes(&self) -> Vec<u8> {
        self.part(0, self.last())
    }

    /// As `svnadmin dump --incremental -r FIRST:LAST`.
    pub fn part(&self, first: usize, last: usize) -> Vec<u8> {
        [
            b"SVN-fs-dump-format-version: 3\n\nUUID: 00000000-0000-4000-8000-000000000001\n\n".to_vec(),
            self.revisions[first..=last].concat(),
        ]
        .concat()
    }
}

fn path(text: &str) -> BString {
    let mut parts = text.split('%');
    let first = parts.next().unwrap().bytes();
    first
        .chain(
            parts.flat_map(|part| [u8::from_str_radix(&part[..2], 16).unwrap()].into_iter().chain(part[2..].bytes())),
        )
        .collect::<Vec<u8>>()
        .into()
}

fn node(step: &str) -> Vec<u8> {
    let head = |at: &str, rest: &str| {
        [b"Node-path: ", path(at).trim_start_with(|letter| letter == '/'), b"\n", rest.as_bytes()].concat()
    };
    let words: Vec<&str> = step.splitn(3, ' ').collect();
    match words[..] {
        ["mkdir", at] => record(&head(at, "Node-kind: dir\nNode-action: add\n"), None, None),
        ["rm", at] => record(&head(at, "Node-action: delete\n"), None, None),
        ["add", at, text] => record(&head(at, "Node-kind: file\nNode-action: add\n"), None, Some(text.as_bytes())),
        ["edit", at, text] => record(&head(at, "Node-kind: file\nNode-action: change\n"), None, Some(text.as_bytes())),
        ["set", at, property] => {
            let (name, value) = property.split_once(' ').unwrap();
            record(
                &head(at, "Node-action: change\nProp-delta: true\n"),
                Some(props(&[(name.as_bytes(), value.as_bytes())])),
                None,
            )
        }
        [verb @ ("cp" | "cpfile" | "replace"), from, at] => {
            let (from, number) = from.rsplit_once('@').unwrap();
            let (kind, action) =
                (if verb == "cpfile" { "file" } else { "dir" }, if verb == "replace" { verb } else { "add" });
            record(
                &head(
                    at,
                    &format!(
                        "Node-kind: {kind}\nNode-action: {action}\nNode-copyfrom-rev: {number}\nNode-copyfrom-path: {from}\n"
                    ),
                ),
                None,
                None,
            )
        }
        _ => panic!("bad step: {step}"),
    }
}

/// A standard layout with branches, tags, deletions, replacements, mixed copies and merges at random.
pub fn random_dump(seed: u64, revisions: usize) -> Dump {
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut dump = Dump::of(&["mkdir trunk; mkdir branches; mkdir tags; add trunk/first 0"]);
    // For each revision, its paths and whether each is a folder.
    let first = [("trunk", true), ("branches", true), ("tags", true), ("trunk/first", false)]
        .map(|(path, is_folder)| (path.to_owned(), is_folder));
    let mut trees = vec![BTreeMap::new(), BTreeMap::from(first)];
    let is_line = |path: &str| path == "trunk" || !path.starts_with("trunk") && path.matches('/').count() == 1;
    let is_inside = |path: &str, folder: &str| {
        path.strip_prefix(folder).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
    };
    while dump.last() < revisions {
        let (mut tree, mut steps) = (trees[dump.last()].clone(), Vec::new());
        for _ in 0..rng.usize(..5) {
            let then = if rng.bool() { dump.last() } else { rng.usize(1..=dump.last()) };
            let mut pick = |tree: &BTreeMap<String, bool>, test: &dyn Fn(&str, bool) -> bool| {
                rng.choice(
                    tree.iter()
                        .filter(|(path, is_folder)| {
                            path.starts_with("trunk") && test(path, **is_folder)
                                || path.contains('/') && test(path, **is_folder)
                        })
                        .collect::<Vec<_>>(),
                )
                .map(|(path, _)| path.clone())
            };
            let (folder, file, any) = (
                pick(&tree, &|_, is_folder| is_folder),
                pick(&tree, &|_, is_folder| !is_folder),
                pick(&tree, &|path, _| path != "trunk"),
            );
            let (line, old_line) =
                (pick(&tree, &|path, _| is_line(path)), pick(&trees[then], &|path, _| is_line(path)));
            let (old_folder, old_file) =
                (pick(&trees[then], &|_, is_folder| is_folder), pick(&trees[then], &|_, is_folder| !is_folder));
            let (Some(folder), Some(line), Some(old_line), Some(old_folder)) = (folder, line, old_line, old_folder)
            else {
                continue;
            };
            let text = format!(
                "{}{}",
                ["", "link ", "a line that is long enough to be worth a delta\n"][rng.usize(..3)]
                    .repeat(rng.usize(1..3)),
                rng.u16(..)
            );
            let inner = format!("{folder}/{}", ["a", "b", "A", "é"][rng.usize(..4)]);
            let (target, from, is_folder) = match (rng.u32(..20), file, any, old_file) {
                (0..=4, Some(file), ..) => {
                    steps.push(format!("edit {file} {text}"));
                    continue;
                }
                (5, Some(file), ..) => {
                    steps.push(format!(
                        "set {file} {}",
                        ["svn:executable *", "svn:executable -", "svn:special *", "svn:special -", "note x"]
                            [rng.usize(..5)]
                    ));
                    continue;
                }
                (6, ..) => {
                    steps.push(format!("set {line} svn:mergeinfo /{old_line}:{}-{then}", [1, then][rng.usize(..2)]));
                    continue;
                }
                (7, _, Some(any), _) => {
                    tree.retain(|path, _| !is_inside(path, &any));
                    steps.push(format!("rm {any}"));
                    continue;
                }
                (8..=10, ..) => (
                    format!("{}/n{}", ["branches", "tags"][rng.usize(..2)], rng.u8(..5)),
                    Some(if rng.u8(..5) == 0 { old_folder } else { old_line }),
                    true,
                ),
                (11, ..) => (inner, Some(old_folder), true),
                (12, ..) => (line, Some(old_line), true),
                (13, .., Some(old_file)) => (inner, Some(old_file), false),
                (14, ..) => (format!("outside{}", rng.u8(..2)), None, false),
                (roll, ..) => (inner, None, roll < 17),
            };
            steps.extend(tree.contains_key(&target).then(|| format!("rm {target}")));
            tree.retain(|path, _| !is_inside(path, &target));
            let copied = trees[then].iter().filter(|(path, _)| from.as_ref().is_some_and(|from| is_inside(path, from)));
            tree.extend(
                copied.map(|(path, is_folder)| {
                    (format!("{target}{}", &path[from.as_ref().unwrap().len()..]), *is_folder)
                }),
            );
            tree.insert(target.clone(), is_folder);
            steps.push(match (from, is_folder) {
                (Some(from), _) => format!("{} {from}@{then} {target}", if is_folder { "cp" } else { "cpfile" }),
                (None, true) => format!("mkdir {target}"),
                (None, false) => format!("add {target} {text}"),
            });
        }
        dump = dump.then(&steps.join("; "));
        trees.push(tree);
    }
    dump
}
