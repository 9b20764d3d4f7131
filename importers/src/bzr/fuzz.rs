//! For the fuzzer: the containers alone, and any texts in a repository whose hashes are right.

use std::io::Write;

use bstr::ByteSlice;
use git_ferry_core::HashKind;

use super::bencode::Value;
use super::{group, index, knit};
use crate::fuzz::support::{Entry, Folder, each_summed, first_parts};
use crate::fuzz::{deflated, inspect};

pub(crate) const ENTRIES: &[Entry] = &[
    ("bzr/bencode", |text| Value::parse(text)?.pairs().last().map(drop), b"d1:ai-3e1:bl0:ee"),
    ("bzr/group", |block| group::text(block, 0..block.len()).map(drop), b"d\x07\x05\x91\x01\x03\x02ok"),
    ("bzr/index", rows, b"Bazaar Graph Index 1\nnode_ref_lists=2\nkey_elements=1\nlen=1\na\0\0\t59\0 1 2\n\n"),
    (
        "bzr/pages",
        rows,
        b"B+Tree Graph Index 2\nnode_ref_lists=2\nkey_elements=2\nlen=1\nrow_lengths=1\n\n%%\ntype=leaf\na\0b\0\tc\0d\x001 2\n",
    ),
    ("bzr/knit", record, b"a\nb\n\n%%\nversion v 2 4b825dc642cb6eb9a060e54bf8d69288fbee4904\n1,2,1\nc\nend v\n"),
    (
        "bzr/2a",
        |input| repository(input, true),
        b"tix f\0r\none\n%%\ncix sha1:@\nchkleaf:\n4096\n1\n2\n\nt\x004\ndir: t\n\n\nr\nf\x007\nfile: f\nt\na\nr\n{0}\n3\nY\n\n%%\n\
          iix r\nchkinventory:\nid_to_entry: sha1:{1}\n\n%%\nrix r\nll11:revision-id1:rel10:parent-idsl1:gee\
          l9:committer1:ael9:timestamp3:1.5el8:timezonei60eel7:message3:Oneel10:propertiesd7:authors1:beee\n%%\n\
          last-revision\n1 r\n%%\ntags\nd1:v1:re",
    ),
    (
        "bzr/knits",
        |input| repository(input, false),
        b"tix f\0r\none\n\n%%\niix r\n<inventory format=\"5\">\n<directory file_id=\"d\" name=\"d\" />\n\
          <file file_id=\"f\" name=\"a\" parent_id=\"d\" revision=\"r\" text_sha1=\"{0}\" />\n</inventory>\n\n%%\n\
          rix r\n<revision committer=\"a\" revision_id=\"r\" timestamp=\"1\"><message>One</message></revision>\n\n%%\n\
          last-revision\n1 r",
    ),
];

/// A second part is a page, and is deflated.
fn rows(input: &[u8]) -> Option<()> {
    let [start, page] = first_parts(input);
    index::parse(&[start, &if page.is_empty() { Vec::new() } else { deflated(page)? }].concat()).map(drop)
}

fn gzipped(text: &[u8]) -> Option<Vec<u8>> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::none());
    encoder.write_all(text).and_then(|()| encoder.finish()).ok()
}

fn record(input: &[u8]) -> Option<()> {
    let [base, text] = first_parts(input);
    knit::text(&gzipped(text)?, Some(base), knit::Lines::Plain).map(drop)
}

/// A part is headed by the ending of an index and a key, in which `@` is its hash, or by the name of a branch's file.
fn repository(input: &[u8], is_2a: bool) -> Option<()> {
    let (folder, mut pack, mut indexes) =
        (Folder::new(), Vec::new(), ["rix", "iix", "tix", "six", "cix"].map(|it| (it, Vec::new())));
    each_summed(input, |head, text| {
        let (sum, start) = (HashKind::Sha1.checksum(text), pack.len());
        let Some((ending, key)) = head.split_once_str(" ") else {
            return folder.write([b".bzr/branch/", head].concat(), text).map(|_| Vec::new());
        };
        let within = if is_2a {
            let len = [text.len() as u8 | 0x80, (text.len() >> 7) as u8 | 0x80, (text.len() >> 14) as u8];
            let block = [b"f", &len[..], text].concat();
            pack.extend([format!("\n\ngcb1z\n0\n{}\n", block.len()).into(), deflated(&block)?].concat());
            format!(" 0 {}", block.len())
        } else {
            let header = format!("version v {} {sum}\n", text.lines().count());
            pack.extend([b"\n\n", &gzipped(&[header.as_bytes(), text].concat())?[..]].concat());
            String::new()
        };
        let key = if ending == b"cix" { key.replace("@", sum.to_string()) } else { key.into() };
        let (_, rows) = indexes.iter_mut().find(|(own, _)| own.as_bytes() == ending)?;
        rows.push([key, format!("\0\0\0{start} {}{within}\n", pack.len() - start).into()].concat());
        Some(sum.as_bytes().into())
    })?;
    let index = |name: &str, parts: usize, rows: &[Vec<u8>]| {
        let header = format!("Bazaar Graph Index 1\nnode_ref_lists=0\nkey_elements={parts}\nlen={}\n", rows.len());
        folder.write(format!(".bzr/repository/{name}"), &[header.into(), rows.concat(), b"\n".into()].concat())
    };
    index("pack-names", 1, &[b"p\0\0\0\n".into()])?;
    for (ending, rows) in indexes {
        index(&format!("indices/p.{ending}"), 1 + usize::from(ending == "tix"), &rows)?;
    }
    let format = if is_2a { "Bazaar repository format 2a" } else { "Bazaar pack repository format 1" };
    folder.write(".bzr/repository/format", format.as_bytes())?;
    folder.write(".bzr/repository/packs/p.pack", &pack)?;
    folder.write(".bzr/branch-format", b"meta directory, format 1")?;
    folder.write(".bzr/branch/format", b"Bazaar Branch Format 7")?;
    inspect("bzr", folder.path(), &[])
}
