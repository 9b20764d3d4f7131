//! Grouping the posts of a mailbox into series, and telling which series is a later form of which.

use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};
use git_ferry_core::printable;

use super::post::Post;

/// Pieces in different threads belong together only if they were sent within this many seconds.
const LONGEST_SENDING: u64 = 24 * 60 * 60;

pub(super) struct Series<'t> {
    pub version: u32,
    total: u32,
    /// Each with its position among the posts, by number.
    parts: BTreeMap<u32, (usize, &'t Post)>,
    /// The id at the top of its thread, whether or not that mail is here.
    root: Option<&'t Vec<u8>>,
    head: &'t Post,
}

impl<'t> Series<'t> {
    /// Empty if it is complete.
    pub fn missing(&self) -> String {
        let numbers = (1..=self.total).filter(|number| !self.parts.contains_key(number));
        let names: Vec<String> = numbers.take(21).map(|number| format!("{number}/{}", self.total)).collect();
        names[..names.len().min(20)].join(", ") + if names.len() > 20 { " and more" } else { "" }
    }

    pub fn is_complete(&self) -> bool {
        self.parts.len() - usize::from(self.parts.contains_key(&0)) == self.total as usize
    }

    pub fn positions(&self) -> impl Iterator<Item = usize> {
        self.parts.values().map(|(position, _)| *position)
    }

    fn posts(&self) -> impl Iterator<Item = &'t Post> {
        self.parts.values().map(|(_, post)| *post)
    }

    pub fn name(&self) -> String {
        let title = self.posts().next().map_or(String::new(), |post| printable(&post.title));
        format!("{}v{} of '{title}'", if self.head.tag.is_rfc { "RFC " } else { "" }, self.version)
    }

    /// Each of its patches, with the one of that number in `other`.
    fn twins(&self, other: &Self) -> impl Iterator<Item = (&'t Post, Option<&'t Post>)> {
        self.parts.range(1..).map(|(number, (_, post))| (*post, other.parts.get(number).map(|(_, twin)| *twin)))
    }

    pub fn has_text_of(&self, other: &Self) -> bool {
        self.twins(other).all(|(post, twin)| twin.is_some_and(|twin| twin.digest == post.digest))
    }

    /// Any one of sender, thread, title and files may change between versions. Any two may agree by chance.
    fn is_related(&self, other: &Self) -> bool {
        let any_pair = |agree: fn(&Post, &Post) -> bool| self.posts().any(|it| other.posts().any(|to| agree(it, to)));
        let outer = u8::from(self.head.sender == other.head.sender) + u8::from(self.root == other.root);
        let shares_title = || any_pair(|one, other| one.title == other.title && !one.title.starts_with(b"***"));
        match outer {
            2 => shares_title() || any_pair(Post::shares_path),
            1 => shares_title() && any_pair(Post::shares_path),
            _ => false,
        }
    }

    fn rank(&self) -> impl Ord {
        (self.is_complete(), self.posts().map(|post| (post.tag.is_resend, post.time)).max(), self.positions().max())
    }
}

pub(super) struct Thread {
    pub posts: Vec<Post>,
    by_id: HashMap<Vec<u8>, usize>,
}

impl Thread {
    pub fn new(posts: Vec<Post>) -> Self {
        let ids = posts.iter().enumerate().rev().filter_map(|(position, post)| Some((post.id.clone()?, position)));
        Self { by_id: ids.collect(), posts }
    }

    /// A post and those above it that are here. The bound ends a cycle.
    pub fn lineage(&self, start: usize) -> impl Iterator<Item = usize> {
        let parent =
            |&position: &usize| self.posts[position].ancestors.iter().find_map(|id| self.by_id.get(id).copied());
        std::iter::successors(Some(start), parent).take(self.posts.len())
    }

    fn begin_series(&self, position: usize) -> Series<'_> {
        let (head, top) = (&self.posts[position], &self.posts[self.lineage(position).last().unwrap_or(position)]);
        let (version, total) = head.shape();
        Series { version, total, parts: BTreeMap::new(), root: top.ancestors.last().or(top.id.as_ref()), head }
    }

    /// The posts that hang together by their replies.
    fn pieces(&self) -> impl Iterator<Item = Series<'_>> {
        let (mut groups, mut seen) = (BTreeMap::<(usize, usize), Series<'_>>::new(), HashSet::default());
        for (position, post) in self.posts.iter().enumerate().filter(|(_, post)| post.is_member()) {
            if !seen.insert((&post.id, post.tag.part, &post.title)) {
                continue;
            }
            let mut head = position;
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
            series.or_insert_with(|| self.begin_series(position)).parts.insert(post.number(), (position, post));
        }
        groups.into_values()
    }

    pub fn group(&self) -> Vec<Series<'_>> {
        // Where the first mail is absent, or a server renamed it, the pieces of a series have no common head.
        let mut all: Vec<Series<'_>> = Vec::new();
        for piece in self.pieces() {
            let distance =
                |series: &&mut Series<'_>| (series.root != piece.root, series.head.time.abs_diff(piece.head.time));
            let fits = |series: &&mut Series<'_>| {
                (series.version, series.total) == (piece.version, piece.total)
                    && piece.parts.keys().all(|number| !series.parts.contains_key(number))
                    && (series.root == piece.root
                        || series.head.sender == piece.head.sender && distance(series).1 <= LONGEST_SENDING)
            };
            match all.iter_mut().filter(fits).min_by_key(distance) {
                Some(series) => series.parts.extend(piece.parts),
                None => all.push(piece),
            }
        }
        complete_corrections(&mut all);
        all
    }

    /// Whether `new` is a newer version of `old`, or the same one sent again.
    pub fn replaces(&self, new: &Series<'_>, old: &Series<'_>) -> bool {
        // Numbering starts anew when a series is no longer a request for comments.
        if new.head.tag.is_rfc != old.head.tag.is_rfc {
            return (new.head.time, old.head.tag.is_rfc) > (old.head.time, new.head.tag.is_rfc) && new.is_related(old);
        }
        if new.version != old.version {
            return new.version > old.version && new.is_related(old);
        }
        if new.total != old.total || new.head.sender != old.head.sender || old.twins(new).next().is_none() {
            return false;
        }
        let has_titles = old.twins(new).all(|(old, new)| new.is_some_and(|new| new.title == old.title));
        let is_resent = || new.posts().any(|post| post.tag.is_resend) || new.total > 1 && new.is_related(old);
        has_titles && (is_resent() || old.has_text_of(new) && !self.may_undo(old, new)) && new.rank() > old.rank()
    }

    /// Whether a patch between two equal ones changes their files, so that both may be meant.
    fn may_undo(&self, one: &Series<'_>, other: &Series<'_>) -> bool {
        let mut ends = [one, other].map(|series| (series.head.time, series.positions().min().unwrap_or(0)));
        ends.sort_unstable();
        self.posts.iter().enumerate().any(|(position, post)| {
            let is_between = (ends[0]..ends[1]).contains(&(post.time, position));
            is_between && post.is_member() && post.digest != one.head.digest && post.shares_path(one.head)
        })
    }
}

/// A few patches sent again, each in reply to the one that it corrects or marked RESEND, stand for the whole series.
fn complete_corrections(all: &mut [Series<'_>]) {
    let mut order: Vec<usize> = (0..all.len()).filter(|&at| !all[at].is_complete()).collect();
    order.sort_by_key(|&at| (all[at].version, all[at].head.time));
    for at in order {
        let new = &all[at];
        let corrects = |(new, old): (&Post, Option<&Post>)| {
            old.is_some_and(|old| {
                new.sender == old.sender
                    && (new.ancestors.first() == old.id.as_ref() || new.tag.is_resend && new.title == old.title)
            })
        };
        let is_corrected = |old: &&Series<'_>| {
            let is_earlier = old.version < new.version || old.version == new.version && new.head.tag.is_resend;
            is_earlier && old.is_complete() && old.total == new.total && new.twins(old).all(corrects)
        };
        let corrected = all.iter().filter(is_corrected).max_by_key(|old| (old.version, old.head.time));
        let parts = corrected.filter(|_| !new.parts.contains_key(&0)).map(|old| old.parts.clone());
        for (number, part) in parts.unwrap_or_default() {
            all[at].parts.entry(number).or_insert(part);
        }
    }
}
