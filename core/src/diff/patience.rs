//! Patience diff: lines that occur once on each side are paired first, and then the gaps between them.

use std::ops::Range;

use foldhash::HashMap;
use gix_imara_diff::{Algorithm, Diff, Token};

pub(super) fn diff(before: &[Token], after: &[Token]) -> Diff {
    // The library takes no ready pairing, so it gets two texts that can be paired in this one way only.
    let total = (before.len() + after.len()) as u32;
    let mut renamed: Vec<Token> = (before.len() as u32..total).map(Token).collect();
    let mut pair = |old: usize, new: usize| renamed[new] = Token(old as u32);
    let mut gaps = vec![(0..before.len(), 0..after.len())];
    while let Some((old, new)) = gaps.pop() {
        let anchors = longest_rising(&unique_pairs(before, after, old.clone(), new.clone()));
        if anchors.is_empty() {
            let plain = myers(&before[old.clone()], &after[new.clone()], total);
            let kept_old = old.clone().filter(|line| !plain.is_removed((line - old.start) as u32));
            let kept_new = new.clone().filter(|line| !plain.is_added((line - new.start) as u32));
            kept_old.zip(kept_new).for_each(|(old, new)| pair(old, new));
            continue;
        }
        let mut from = (old.start, new.start);
        for anchor in anchors.into_iter().map(Some).chain([None]) {
            let mut to = anchor.unwrap_or((old.end, new.end));
            while anchor.is_some() && to.0 > from.0 && to.1 > from.1 && before[to.0 - 1] == after[to.1 - 1] {
                to = (to.0 - 1, to.1 - 1);
                pair(to.0, to.1);
            }
            while from.0 < to.0 && from.1 < to.1 && before[from.0] == after[from.1] {
                pair(from.0, from.1);
                from = (from.0 + 1, from.1 + 1);
            }
            gaps.extend((from.0 < to.0 && from.1 < to.1).then_some((from.0..to.0, from.1..to.1)));
            if let Some((old, new)) = anchor {
                pair(old, new);
                from = (old + 1, new + 1);
            }
        }
    }
    myers(&(0..before.len() as u32).map(Token).collect::<Vec<_>>(), &renamed, total)
}

fn myers(before: &[Token], after: &[Token], tokens: u32) -> Diff {
    let mut diff = Diff::default();
    diff.compute_with(Algorithm::Myers, before, after, tokens);
    diff
}

/// In the order of the old lines.
fn unique_pairs(before: &[Token], after: &[Token], old: Range<usize>, new: Range<usize>) -> Vec<(usize, usize)> {
    let sole_places = |text: &[Token], range: Range<usize>| {
        let mut places: HashMap<Token, Option<usize>> = HashMap::default();
        for line in range {
            places.entry(text[line]).and_modify(|place| *place = None).or_insert(Some(line));
        }
        places
    };
    let (in_old, in_new) = (sole_places(before, old.clone()), sole_places(after, new));
    old.filter_map(|line| in_old[&before[line]].zip(*in_new.get(&before[line])?)).collect()
}

/// The longest run of pairs whose new lines rise too.
fn longest_rising(pairs: &[(usize, usize)]) -> Vec<(usize, usize)> {
    let (mut pile_tops, mut previous) = (Vec::<usize>::new(), Vec::with_capacity(pairs.len()));
    for (position, pair) in pairs.iter().enumerate() {
        let pile = pile_tops.partition_point(|&top| pairs[top].1 < pair.1);
        previous.push(pile.checked_sub(1).map(|left| pile_tops[left]));
        match pile_tops.get_mut(pile) {
            Some(top) => *top = position,
            None => pile_tops.push(position),
        }
    }
    let chain = std::iter::successors(pile_tops.last().copied(), |&position| previous[position]);
    let mut run: Vec<(usize, usize)> = chain.map(|position| pairs[position]).collect();
    run.reverse();
    run
}
