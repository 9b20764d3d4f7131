//! Picking the patches to apply out of a thread.
//!
//! A series is dropped only for a newer complete version of itself, so a mailbox of unrelated series loses none.

use git_ferry_core::program::Console;
use git_ferry_core::{Error, Result, printable};

use super::letter::Letter;
use super::options::{Empty, Options};
use super::post::Post;
use super::reviews;
use super::series::{Series, Thread};

/// The letters to apply, in order.
pub fn select(mut letters: Vec<Letter>, options: &Options, console: &mut Console<'_>) -> Result<Vec<Letter>> {
    let is_settled: bool = letters.len() < 2 || letters.iter().any(|letter| letter.is_listed);
    if is_settled || !options.reads_threads && !options.gathers_trailers {
        return Ok(letters);
    }
    let thread = Thread::new(letters.iter().map(Post::of).collect::<Result<_>>()?);
    let keeps_cover = matches!(options.empty, Some(Empty::Keep | Empty::Stop));
    let patches = || thread.posts.iter().filter(|post| post.has_patch);
    let mut chosen = if !options.reads_threads {
        (0..letters.len()).filter(|&position| !thread.posts[position].tag.is_reply).collect()
    } else if patches().all(|post| post.id.is_some()) && patches().any(Post::is_member) {
        let is_handpicked = letters.iter().all(|letter| letter.was_named)
            && thread.posts.iter().all(|post| post.has_patch && post.is_member());
        choose(&thread, is_handpicked, options.is_quiet, console)?
    } else {
        warn_of_gaps(&thread.posts, console);
        (0..letters.len()).collect()
    };
    if options.gathers_trailers {
        gather(&thread, &mut letters, &chosen, console)?;
    }
    chosen.retain(|&position| keeps_cover || !thread.posts[position].is_cover() || patches().next().is_none());
    Ok(chosen.into_iter().map(|position| std::mem::take(&mut letters[position])).collect())
}

/// Without ids the order is the user's, but a part that is passed over is still worth a word.
fn warn_of_gaps(posts: &[Post], console: &mut Console<'_>) {
    for (before, after) in posts.iter().zip(&posts[1..]) {
        if before.shape() == after.shape() && before.number().saturating_add(1) < after.number() {
            let (number, total, subject) = (before.number() + 1, before.shape().1, printable(&after.subject));
            console.warn(format_args!("part {number}/{total} is missing before '{subject}'"));
        }
    }
}

/// The positions of the posts to apply. Files that the user picked one by one may be a part of a series.
fn choose(thread: &Thread, is_handpicked: bool, is_quiet: bool, console: &mut Console<'_>) -> Result<Vec<usize>> {
    let all = thread.group();
    let (mut chosen, mut notes) = (Vec::<&Series<'_>>::new(), Vec::new());
    for series in &all {
        let others = || all.iter().filter(|other| !std::ptr::eq(*other, series));
        let complete = || others().filter(|other| other.is_complete());
        let (name, missing) = (series.name(), series.missing());
        if let Some(newer) = complete().find(|other| thread.replaces(other, series)) {
            if newer.name() != name {
                notes.push(format!("Leaving out {name}: v{} replaces it", newer.version));
            } else if !series.has_text_of(newer) {
                console.warn(format_args!("{name} was sent again with changes; the later one is taken"));
            }
        } else if missing.is_empty() {
            chosen.push(series);
        } else if let Some(older) = complete().find(|other| thread.replaces(series, other)) {
            console.warn(format_args!("{name} lacks {missing}, so v{} is taken", older.version));
        } else if is_handpicked {
            console.warn(format_args!("{name} lacks {missing}"));
            chosen.push(series);
        } else if !others().any(|other| other.version > series.version && thread.replaces(other, series)) {
            return Err(Error::missing(format!("{name} lacks {missing}"))
                .with_hint("add the missing mail, or give --no-thread to apply the mails as they come"));
        }
    }
    chosen.sort_by_key(|series| series.positions().min());
    let mut seen = foldhash::HashSet::default();
    let positions: Vec<usize> = chosen.into_iter().flat_map(Series::positions).filter(|it| seen.insert(*it)).collect();
    for post in thread.posts.iter().filter(|post| !post.is_member()) {
        let subject = printable(&post.subject);
        match (post.has_patch, post.tag.is_reply) {
            (true, _) => console.warn(format_args!("the diff in the reply '{subject}' is left out")),
            (false, false) => notes.push(format!("Leaving out '{subject}': it has no patch")),
            (false, true) => {}
        }
    }
    notes.extend((!positions.is_sorted()).then(|| "Taking the patches in the order of their numbers".into()));
    notes.into_iter().filter(|_| !is_quiet).for_each(|note| console.say(note));
    Ok(positions)
}

/// A reply to a cover letter is about every patch of its version under it.
fn gather(thread: &Thread, letters: &mut [Letter], chosen: &[usize], console: &mut Console<'_>) -> Result<()> {
    let posts = &thread.posts;
    let mut replies: Vec<usize> = (0..posts.len()).filter(|&position| !posts[position].is_member()).collect();
    replies.sort_by_key(|&position| posts[position].time);
    for reply in replies {
        let target = thread.lineage(reply).find(|&above| posts[above].is_member());
        let Some(at) = target.and_then(|target| chosen.iter().position(|&position| position == target)) else {
            continue;
        };
        let post = &posts[chosen[at]];
        let count = if post.is_cover() { 1 + post.shape().1 as usize } else { 1 };
        let trailers = reviews::trailers_in(&letters[reply].text, console)?;
        let is_its = |&&patch: &&usize| posts[patch].shape() == post.shape() && posts[patch].sender == post.sender;
        for &patch in chosen[at..].iter().take(count).filter(is_its) {
            letters[patch].extras.trailers.extend(trailers.clone());
        }
    }
    Ok(())
}
