//! Picking the patches to apply out of a thread.
//!
//! Patches are grouped into series by their subjects' tags and by what they reply to. A series is dropped only for a
//! newer complete version of itself, so a mailbox of unrelated series loses none.

use std::collections::BTreeMap;

use bstr::ByteSlice;
use foldhash::{HashMap, HashSet};
use git_ferry_core::date::Date;
use git_ferry_core::mail::words::decode_lossy;
use git_ferry_core::mail::{Brackets, Headers, Tag, clean_subject, text_of};
use git_ferry_core::program::Console;
use git_ferry_core::{Error, HashKind, ObjectId, Result, printable};

use super::letter::Letter;
use super::options::{Empty, Options};
use super::reviews;

/// What matters here of a letter.
pub(super) struct Post {
    id: Option<Vec<u8>>,
    /// What it replies to, nearest first.
    ancestors: Vec<Vec<u8>>,
    tag: Tag,
    subject: Vec<u8>,
    title: Vec<u8>,
    time: i64,
    has_patch: bool,
    /// Of its text, to know it when it comes twice.
    digest: ObjectId,
}

impl Post {
    fn of(letter: &Letter) -> Result<Self> {
        let (own, _) = Headers::split(&letter.text);
        let outer = letter.envelope.as_ref().map_or(own.clone(), |envelope| Headers::split(envelope).0);
        let subject_in = |headers: &Headers<'_>| decode_lossy(&headers.get("Subject").unwrap_or_default());
        let (subject, text) = (subject_in(&own), text_of(&letter.text)?);
        let mut tag = Tag::of(&subject);
        tag.version = tag.version.or(Tag::of(&subject_in(&outer)).version);
        let is_empty_commit = own.get("X-Ferry-Message").is_some_and(|frame| frame.contains_str("empty=1"));
        let has_diff =
            text.starts_with(b"diff -") || ["\ndiff -", "\n@@ -"].iter().any(|start| text.contains_str(start));
        let title = clean_subject(&subject, Brackets::All);
        Ok(Self {
            id: outer.ids("Message-ID").into_iter().next(),
            ancestors: outer.ids("In-Reply-To").into_iter().chain(outer.ids("References").into_iter().rev()).collect(),
            time: outer.get("Date").and_then(|date| Date::parse(&date)).map_or(0, |date| date.seconds),
            has_patch: (has_diff || is_empty_commit) && !matches!(tag.part, Some((0, _))),
            digest: HashKind::Sha1.checksum(&[&title[..], &text].concat()),
            tag,
            subject,
            title,
        })
    }

    fn is_cover(&self) -> bool {
        matches!(self.tag.part, Some((0, _))) && !self.tag.is_reply
    }

    fn is_member(&self) -> bool {
        self.is_cover() || self.has_patch && !self.tag.is_reply
    }

    fn number(&self) -> u32 {
        self.tag.part.map_or(1, |(number, _)| number)
    }

    /// The version, and the number of parts.
    fn shape(&self) -> (u32, u32) {
        (self.tag.version.unwrap_or(1), self.tag.part.map_or(1, |(_, total)| total))
    }
}

struct Series {
    version: u32,
    total: u32,
    /// Positions among the posts, by number.
    parts: BTreeMap<u32, usize>,
}

impl Series {
    /// Empty if it is complete.
    fn missing(&self) -> String {
        let numbers = (1..=self.total).filter(|number| !self.parts.contains_key(number));
        let names: Vec<String> = numbers.take(21).map(|number| format!("{number}/{}", self.total)).collect();
        names[..names.len().min(20)].join(", ") + if names.len() > 20 { " and more" } else { "" }
    }

    fn posts(&self) -> impl Iterator<Item = usize> {
        self.parts.values().copied()
    }
}

struct Thread {
    posts: Vec<Post>,
    by_id: HashMap<Vec<u8>, usize>,
}

/// The letters to apply, in order.
pub fn select(mut letters: Vec<Letter>, options: &Options, console: &mut Console<'_>) -> Result<Vec<Letter>> {
    if !options.reads_threads || letters.len() < 2 {
        return Ok(letters);
    }
    let posts: Vec<Post> = letters.iter().map(Post::of).collect::<Result<_>>()?;
    let by_id =
        posts.iter().enumerate().rev().filter_map(|(position, post)| Some((post.id.clone()?, position))).collect();
    let thread = Thread { posts, by_id };
    let keeps_cover = matches!(options.empty, Some(Empty::Keep | Empty::Stop));
    let patches = || thread.posts.iter().filter(|post| post.has_patch);
    let mut chosen = if patches().all(|post| post.id.is_some()) && patches().any(Post::is_member) {
        let is_handpicked = letters.iter().all(|letter| letter.was_named)
            && thread.posts.iter().all(|post| post.has_patch && post.is_member());
        thread.choose(is_handpicked, options.is_quiet, console)?
    } else {
        thread.warn_of_gaps(console);
        (0..letters.len()).collect()
    };
    if options.gathers_trailers {
        thread.gather(&mut letters, &chosen, console)?;
    }
    chosen.retain(|&position| keeps_cover || !thread.posts[position].is_cover() || patches().next().is_none());
    Ok(chosen.into_iter().map(|position| std::mem::take(&mut letters[position])).collect())
}

impl Thread {
    /// A post and those above it that are here. The bound ends a cycle.
    fn lineage(&self, start: usize) -> impl Iterator<Item = usize> {
        let parent =
            |&position: &usize| self.posts[position].ancestors.iter().find_map(|id| self.by_id.get(id).copied());
        std::iter::successors(Some(start), parent).take(self.posts.len())
    }

    /// The id at the top of a post's thread, whether or not that mail is here.
    fn root(&self, position: usize) -> Option<&Vec<u8>> {
        let top = &self.posts[self.lineage(position).last().unwrap_or(position)];
        top.ancestors.last().or(top.id.as_ref())
    }

    /// Without ids the order is the user's, but a part that is passed over is still worth a word.
    fn warn_of_gaps(&self, console: &mut Console<'_>) {
        for pair in self
            .posts
            .windows(2)
            .filter(|pair| pair[0].shape() == pair[1].shape() && pair[0].number() + 1 < pair[1].number())
        {
            console.warn(format_args!(
                "part {}/{} is missing before '{}'",
                pair[0].number() + 1,
                pair[0].shape().1,
                printable(&pair[1].subject)
            ));
        }
    }

    fn group(&self) -> Vec<Series> {
        let (mut groups, mut seen) = (BTreeMap::<(usize, usize), Series>::new(), HashSet::default());
        for (position, post) in self.posts.iter().enumerate().filter(|(_, post)| post.is_member()) {
            if !seen.insert((&post.id, post.tag.part, &post.title)) {
                continue;
            }
            let (mut head, (version, total)) = (position, post.shape());
            for above in self.lineage(position).skip(1) {
                let other = &self.posts[above];
                if !other.is_member() || other.shape() != post.shape() || other.number() >= self.posts[head].number() {
                    break;
                }
                head = above;
            }
            // A second post with this number starts a group of its own.
            let is_taken = groups.get(&(head, 0)).is_some_and(|series| series.parts.contains_key(&post.number()));
            let series = groups.entry((head, if is_taken { position + 1 } else { 0 }));
            series.or_insert(Series { version, total, parts: BTreeMap::new() }).parts.insert(post.number(), position);
        }
        // Where the first mail is absent, or a server renamed it, the pieces of a series have no common head.
        let mut all: Vec<Series> = Vec::new();
        for piece in groups.into_values() {
            let fits = |series: &&mut Series| {
                (series.version, series.total) == (piece.version, piece.total)
                    && piece.parts.keys().all(|number| !series.parts.contains_key(number))
            };
            let time = |series: &Series| series.posts().map(|position| self.posts[position].time).min().unwrap_or(0);
            let distance =
                |series: &&mut Series| (!self.shares_thread(series, &piece), time(series).abs_diff(time(&piece)));
            match all.iter_mut().filter(fits).min_by_key(distance) {
                Some(series) => series.parts.extend(piece.parts),
                None => all.push(piece),
            }
        }
        all
    }

    fn shares_thread(&self, one: &Series, other: &Series) -> bool {
        let root = |series: &Series| series.posts().last().and_then(|position| self.root(position));
        root(one) == root(other)
    }

    /// Whether `later` is a newer version of `earlier`, or the same one sent again.
    fn replaces(&self, all: &[Series], later: usize, earlier: usize) -> bool {
        let (new, old) = (&all[later], &all[earlier]);
        let posts = |series: &Series| series.posts().map(|position| &self.posts[position]).collect::<Vec<_>>();
        let shares_title = || {
            posts(old)
                .iter()
                .any(|old| posts(new).iter().any(|new| new.title == old.title && !new.title.starts_with(b"***")))
        };
        if new.version != old.version {
            return new.version > old.version && (self.shares_thread(new, old) || shares_title());
        }
        let twins = || {
            old.parts
                .iter()
                .filter(|(number, _)| **number > 0)
                .map(|(number, &at)| (&self.posts[at], new.parts.get(number).map(|&at| &self.posts[at])))
        };
        let is_resent = posts(new).iter().any(|post| post.tag.is_resend) || new.total > 1;
        let is_repeat = twins()
            .all(|(old, new)| new.is_some_and(|new| new.digest == old.digest || is_resent && new.title == old.title));
        let rank = |at: usize| {
            (all[at].missing().is_empty(), posts(&all[at]).iter().map(|post| (post.tag.is_resend, post.time)).max(), at)
        };
        new.total == old.total && twins().next().is_some() && is_repeat && rank(later) > rank(earlier)
    }

    fn name(&self, series: &Series) -> String {
        let first = series.posts().next().map(|position| &self.posts[position].title);
        format!("v{} of '{}'", series.version, printable(first.map_or(&b""[..], |title| title)))
    }

    /// The positions of the posts to apply. Files that the user picked one by one may be a part of a series.
    fn choose(&self, is_handpicked: bool, is_quiet: bool, console: &mut Console<'_>) -> Result<Vec<usize>> {
        let all = self.group();
        let missing: Vec<String> = all.iter().map(Series::missing).collect();
        let (mut chosen, mut notes) = (Vec::<&Series>::new(), Vec::new());
        for (at, series) in all.iter().enumerate() {
            let complete = || (0..all.len()).filter(|&other| other != at && missing[other].is_empty());
            let name = self.name(series);
            if let Some(newer) = complete().find(|&other| self.replaces(&all, other, at)) {
                notes.extend(
                    (all[newer].version > series.version)
                        .then(|| format!("Leaving out {name}: v{} replaces it", all[newer].version)),
                );
            } else if missing[at].is_empty() {
                chosen.push(series);
            } else if let Some(older) = complete().find(|&other| self.replaces(&all, at, other)) {
                console.warn(format_args!("{name} lacks {}, so v{} is taken", missing[at], all[older].version));
            } else if is_handpicked {
                console.warn(format_args!("{name} lacks {}", missing[at]));
                chosen.push(series);
            } else if !(0..all.len()).any(|other| all[other].version > series.version && self.replaces(&all, other, at))
            {
                return Err(Error::missing(format!("{name} lacks {}", missing[at]))
                    .with_hint("add the missing mail, or give --no-thread to apply the mails as they come"));
            }
        }
        chosen.sort_by_key(|series| series.posts().min());
        let positions: Vec<usize> = chosen.into_iter().flat_map(Series::posts).collect();
        for post in self.posts.iter().filter(|post| !post.is_member()) {
            match (post.has_patch, post.tag.is_reply) {
                (true, _) => {
                    console.warn(format_args!("the diff in the reply '{}' is left out", printable(&post.subject)))
                }
                (false, false) => notes.push(format!("Leaving out '{}': it has no patch", printable(&post.subject))),
                (false, true) => {}
            }
        }
        notes.extend((!positions.is_sorted()).then(|| "Taking the patches in the order of their numbers".into()));
        notes.into_iter().filter(|_| !is_quiet).for_each(|note| console.say(note));
        Ok(positions)
    }

    /// A reply to a cover letter is about every patch under it.
    fn gather(&self, letters: &mut [Letter], chosen: &[usize], console: &mut Console<'_>) -> Result<()> {
        let mut replies: Vec<usize> =
            (0..self.posts.len()).filter(|&position| !self.posts[position].is_member()).collect();
        replies.sort_by_key(|&position| self.posts[position].time);
        for reply in replies {
            let target = self.lineage(reply).find(|&above| self.posts[above].is_member());
            let Some(at) = target.and_then(|target| chosen.iter().position(|&position| position == target)) else {
                continue;
            };
            let post = &self.posts[chosen[at]];
            let count = if post.is_cover() { 1 + post.shape().1 as usize } else { 1 };
            let trailers = reviews::trailers_in(&letters[reply].text, console)?;
            chosen[at..].iter().take(count).for_each(|&patch| letters[patch].extras.trailers.extend(trailers.clone()));
        }
        Ok(())
    }
}
