//! `--stat`, `--numstat` and `--summary`.

use bstr::ByteSlice;
use git_ferry_core::patch::totals_line;
use git_ferry_core::quote::Quoting;

use crate::mail::patch::{FilePatch, Relation};

const LONGEST_NAME: usize = 50;
const NAME_AND_BAR: usize = 70;

pub fn stat(files: &[FilePatch<'_>], quoting: Quoting, out: &mut Vec<u8>) {
    let counts: Vec<[usize; 2]> = files.iter().map(|file| [file.count(b'+'), file.count(b'-')]).collect();
    let names = files.iter().flat_map(|file| [file.source(), file.path()]);
    let width = names.map(|name| quoting.shown(name).len()).max().unwrap_or(0).min(LONGEST_NAME);
    let most = counts.iter().map(|[added, removed]| added + removed).max().unwrap_or(0).max(1);
    let scaled = |lines: usize| (lines * most.min(NAME_AND_BAR - width) + most / 2) / most;
    for (file, &[added, removed]) in files.iter().zip(&counts) {
        let mut name = quoting.shown(file.path());
        if name.len() > width {
            let tail = &name[name.len() + 3 - width..];
            name = [b"...", &tail[tail.find_byte(b'/').unwrap_or(0)..]].concat();
        }
        let bar = "+".repeat(scaled(added)) + &"-".repeat(scaled(added + removed) - scaled(added));
        let amount = if file.is_binary { "  Bin".into() } else { format!("{:5} {bar}", added + removed) };
        out.extend([b" ", &name[..], format!("{} |{amount}\n", " ".repeat(width - name.len())).as_bytes()].concat());
    }
    let [added, removed] = [0, 1].map(|side| counts.iter().map(|count| count[side]).sum());
    out.extend(totals_line(files.len(), added, removed).bytes());
}

/// Without `quoting`, each line ends in a NUL.
pub fn numbers(files: &[FilePatch<'_>], quoting: Option<Quoting>, out: &mut Vec<u8>) {
    for file in files {
        let counts =
            if file.is_binary { "-\t-\t".into() } else { format!("{}\t{}\t", file.count(b'+'), file.count(b'-')) };
        let name = quoting.map_or_else(|| file.path().to_vec(), |quoting| quoting.shown(file.path()));
        out.extend([counts.as_bytes(), &name, if quoting.is_some() { b"\n" } else { b"\0" }].concat());
    }
}

pub fn summary(files: &[FilePatch<'_>], out: &mut Vec<u8>) {
    let mut line = |start: &str, name: &[u8], end: &str| {
        out.extend([b" ", start.as_bytes(), name, end.as_bytes(), b"\n"].concat())
    };
    for file @ FilePatch { old, new, relation, score, .. } in files {
        let (source, path) = (file.source(), file.path());
        if old.path.is_none() || new.path.is_none() {
            let (verb, mode) = if old.path.is_none() { ("create", new.mode) } else { ("delete", old.mode) };
            line(&mode.map_or(format!("{verb} "), |mode| format!("{verb} mode {:06o} ", mode.0)), path, "");
            continue;
        }
        let percent = format!(" ({}%)", score.unwrap_or(0));
        let shared =
            source[..git_ferry_core::common_prefix(source, path)].rfind_byte(b'/').map_or(0, |slash| slash + 1);
        let moved = [&source[shared..], b" => ", &path[shared..]].concat();
        let moved = if shared > 0 { [&source[..shared], b"{", &moved, b"}"].concat() } else { moved };
        match relation {
            Relation::Rename => line("rename ", &moved, &percent),
            Relation::Copy => line("copy ", &moved, &percent),
            Relation::Same if score.is_some() => line("rewrite ", path, &percent),
            Relation::Same => {}
        }
        if let Some((from, to)) = old.mode.zip(new.mode).filter(|(from, to)| from != to) {
            let name = if *relation == Relation::Same && score.is_none() { [b" ", path].concat() } else { Vec::new() };
            line(&format!("mode change {:06o} => {:06o}", from.0, to.0), &name, "");
        }
    }
}
