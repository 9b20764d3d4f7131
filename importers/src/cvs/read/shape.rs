//! One file's trunk and branches, and what CVS takes a number to mean.

use std::collections::BTreeMap;

use bstr::ByteSlice;
use foldhash::HashMap;

use super::grammar;
use super::texts::RcsFile;

/// `cvs import` writes both its revisions at once, but some releases read the clock twice.
const SAME_MOMENT: u64 = 600;

/// Revisions are places in [`RcsFile::revisions`], oldest first.
pub(super) struct Shape<'f> {
    file: &'f RcsFile,
    places: HashMap<&'f [u8], usize>,
    pub trunk: Vec<usize>,
    /// By number, such as `1.2.4`.
    pub branches: BTreeMap<&'f [u8], Vec<usize>>,
}

pub(super) enum Meaning<'f> {
    Revision(usize),
    /// A branch with no revisions yet, and where it starts.
    EmptyBranch(usize),
    Branch(&'f [u8]),
    /// A branch that CVS does not see until it has a revision.
    Unborn,
    Dangling,
}

fn without_last(number: &[u8]) -> &[u8] {
    number.rsplit_once_str(".").map_or(b"", |(start, _)| start)
}

impl<'f> Shape<'f> {
    pub fn of(file: &'f RcsFile) -> Self {
        let mut shape = Self { file, places: HashMap::default(), trunk: Vec::new(), branches: BTreeMap::new() };
        for (place, revision) in file.revisions.iter().enumerate() {
            let number = file.at(&revision.delta.number);
            shape.places.insert(number, place);
            match without_last(number) {
                branch if branch.contains(&b'.') => shape.branches.entry(branch).or_default().push(place),
                _ => shape.trunk.push(place),
            }
        }
        shape.trunk.reverse();
        shape
    }

    pub fn date(&self, revision: usize) -> Option<i64> {
        grammar::date(self.file.at(&self.file.revisions[revision].delta.date))
    }

    fn log(&self, revision: usize) -> &'f [u8] {
        self.file.at(&self.file.revisions[revision].log)
    }

    fn is_dead(&self, revision: usize) -> bool {
        self.file.revisions[revision].blob.is_none()
    }

    fn are_simultaneous(&self, one: usize, other: usize) -> bool {
        self.date(one).unwrap_or(0).abs_diff(self.date(other).unwrap_or(0)) <= SAME_MOMENT
    }

    pub fn meaning(&self, number: &[u8]) -> Meaning<'f> {
        if let Some(&revision) = self.places.get(number) {
            return Meaning::Revision(revision);
        }
        let (start, last) = number.rsplit_once_str(".").unwrap_or_default();
        // CVS writes the branch 1.2.4 as 1.2.0.4.
        let (point, is_magic) =
            start.strip_suffix(b".0").filter(|it| it.contains(&b'.')).map_or((start, false), |it| (it, true));
        match (self.branches.get_key_value(&[point, b".", last].concat()[..]), self.places.get(point)) {
            (Some((branch, _)), _) => Meaning::Branch(branch),
            (None, Some(&point)) if is_magic => Meaning::EmptyBranch(point),
            (None, Some(_)) => Meaning::Unborn,
            // A single number means the newest revision of the trunk that starts with it.
            (None, None) => {
                let starts_so =
                    |&&place: &&usize| without_last(self.file.at(&self.file.revisions[place].delta.number)) == number;
                self.trunk.iter().rfind(starts_so).map_or(Meaning::Dangling, |&place| Meaning::Revision(place))
            }
        }
    }

    /// What a branch starts with. Nothing, if CVS has noted that the file came to it later.
    pub fn base(&self, branch: &[u8]) -> Option<usize> {
        let first = self.branches[branch][0];
        let came_later = self.is_dead(first)
            && self.log(first).starts_with(b"file ")
            && self.log(first).contains_str(" was added on branch ");
        self.places.get(without_last(branch)).copied().filter(|_| !came_later)
    }

    /// The branch that `cvs import` made the file on. The first revision of the trunk is then only a copy.
    pub fn import(&self) -> Option<&'f [u8]> {
        let first = *self.trunk.first().filter(|&&first| self.log(first).trim_ascii() == b"Initial revision")?;
        let is_import = |number: &[u8], revision: usize| {
            let own = &self.file.revisions[revision];
            number.last().is_some_and(|digit| digit % 2 == 1)
                && (own.from, own.is_copy) == (Some(first), true)
                && self.is_dead(first) == self.is_dead(revision)
                && self.are_simultaneous(first, revision)
        };
        self.branches.iter().find(|(number, revisions)| is_import(number, revisions[0])).map(|(number, _)| *number)
    }

    /// Given a revision's number, CVS takes the branch that it is on.
    fn default_branch(&self) -> &'f [u8] {
        let number = self.file.at(&self.file.header.default_branch);
        // The first commit to an imported file clears its default branch.
        if number.is_empty() && self.file.is_unfinished && self.trunk.len() == 1 {
            return self.import().unwrap_or_default();
        }
        if number.split_str(".").count().is_multiple_of(2) { without_last(number) } else { number }
    }

    /// The revision that `HEAD` means.
    pub fn head(&self) -> Option<usize> {
        match self.default_branch() {
            b"" => self.trunk.last().copied(),
            number => match self.meaning(number) {
                Meaning::Branch(branch) => self.branches[branch].last().copied(),
                Meaning::Revision(revision) | Meaning::EmptyBranch(revision) => Some(revision),
                Meaning::Unborn | Meaning::Dangling => None,
            },
        }
    }

    /// What `HEAD` has meant over time: a file follows its vendor until someone commits to it.
    pub fn main_line(&self) -> Vec<usize> {
        let import = self.import();
        let default = match self.default_branch() {
            b"" => None,
            number => Some(self.meaning(number))
                .and_then(|it| if let Meaning::Branch(branch) = it { Some(branch) } else { None }),
        };
        let (mut line, mut trunk) = (Vec::new(), &self.trunk[..]);
        if let Some(imported) = import.map(|branch| &self.branches[branch]) {
            trunk = &trunk[1..];
            let count = match trunk.first() {
                // `cvs import -X` keeps a new file off the trunk.
                Some(&next)
                    if self.is_dead(next)
                        && self.are_simultaneous(next, imported[0])
                        && self.log(next).contains_str("vendor branch") =>
                {
                    0
                }
                Some(&next) => 1 + imported[1..].iter().take_while(|&&it| self.date(it) < self.date(next)).count(),
                None => 1,
            };
            line.extend(&imported[..count]);
        }
        let followed = if default == import { line.len() } else { 0 };
        line.extend(trunk);
        line.extend(default.iter().flat_map(|branch| &self.branches[branch][followed..]));
        line
    }
}
