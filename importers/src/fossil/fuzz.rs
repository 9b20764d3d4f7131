//! For the fuzzer: deltas and manifests alone, and in a database that names them by their hashes.

use bstr::ByteSlice;
use git_ferry_core::HashKind;
use rusqlite::{Connection, params};

use super::delta;
use super::manifest::{self, File, Manifest};
use crate::fuzz::support::{Entry, Folder, each_summed, first_parts, number};
use crate::fuzz::{deflated, inspect};

const SCHEMA: &str = "pragma journal_mode = off; pragma synchronous = off; begin;
    create table blob(rid integer primary key, size, uuid, content); create table delta(rid, srcid);
    create table event(type, mtime, objid); create table private(rid); create table tag(tagid, tagname);
    create table plink(pid, cid, isprim); create table tagxref(tagid, tagtype, srcid, value, rid);";

pub(crate) const ENTRIES: &[Entry] = &[
    ("fossil/delta", apply, b"base\n%%\n5\n3@1,2:ok0;"),
    ("fossil/manifest", check_in, b"B b\nC a\\sb\nD 2020-01-01T12:00:00.000\nF a 12 x b\nF c\nP 34 56\nQ +78\nU me\nZ 9\n"),
    (
        "fossil/repository",
        repository,
        b"file\nbase\n%%\ndelta 0\n5\n3@1,2:ok0;\n%%\nci\nC One\nD 2020-01-01T12:00:00\nF a/b {0} x\nF c {0}\nU me\nZ 0\n\n%%\n\
          ci\nB {2}\nC Two\nD 2020-01-02T12:00:00\nF a/b\nF d {1} l a/b\nP {2}\nU me\nZ 0\n\n%%\n\
          tag 2 2 branch\ntrunk\n%%\ntag 3 2 branch\nside\n%%\ntag 3 1 sym-v\n\n%%\ntag 3 1 comment\nEdited",
    ),
];

fn apply(input: &[u8]) -> Option<()> {
    let [base, delta] = first_parts(input);
    delta::apply(base, delta).map(drop)
}

fn check_in(text: &[u8]) -> Option<()> {
    let manifest = Manifest::parse(text).ok()?;
    text[manifest.files].lines_with_terminator().for_each(|line| drop(File::parse(line)));
    manifest::seconds(&manifest.date).map(drop)
}

/// Each part is headed `file`, `ci`, `delta PART` or `tag PART TYPE NAME`.
fn repository(input: &[u8]) -> Option<()> {
    let (folder, mut contents) = (Folder::new(), Vec::<Vec<u8>>::new());
    let path = folder.path().join("repository");
    let database = Connection::open(&path).ok()?;
    database.execute_batch(SCHEMA).ok()?;
    each_summed(input, |head, text| {
        let (rid, row) = (contents.len() as i64 + 1, |part: &[u8]| i64::try_from(number(part)?).ok()?.checked_add(1));
        let mut content = text.to_vec();
        match Vec::from_iter(head.splitn_str(4, " "))[..] {
            [b"ci"] => database.execute("insert into event values('ci', ?1, ?1)", [rid]),
            [b"delta", part] => {
                content = contents.get(number(part)?).and_then(|base| delta::apply(base, text)).unwrap_or_default();
                database.execute("insert into delta values(?, ?)", [rid, row(part)?])
            }
            [b"tag", part, kind, name] => {
                database.execute("insert into tag values(?, ?)", params![rid, name.to_str_lossy()]).ok()?;
                let values = params![rid, row(kind)? - 1, text, row(part)?];
                database.execute("insert into tagxref values(?, ?, 1, ?, ?)", values)
            }
            _ => Ok(0),
        }
        .ok()?;
        let (sum, stored) =
            (HashKind::Sha1.checksum(&content), [&(text.len() as u32).to_be_bytes(), &deflated(text)?[..]].concat());
        database.execute("insert into blob values(?, 0, ?, ?)", params![rid, sum.to_string(), stored]).ok()?;
        contents.push(content);
        Some(sum.as_bytes().into())
    })?;
    database.execute_batch("commit").ok()?;
    inspect("fossil", &path, &["branch-trailer", "rewrite-references"])
}
