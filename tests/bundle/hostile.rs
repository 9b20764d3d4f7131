//! Bundles with a correct checksum around wrong content.

use std::io::Write;

use git_ferry_core::object::Kind;
use git_ferry_core::{HashKind, ObjectId};

use super::*;
use crate::support::WHO;

#[derive(Default)]
struct Pack(Vec<Vec<u8>>);

impl Pack {
    fn entry(&mut self, code: u8, claimed: usize, base: &[u8], data: &[u8]) {
        let (mut bytes, mut rest) = (vec![code << 4 | claimed as u8 & 15], claimed >> 4);
        while rest > 0 {
            *bytes.last_mut().unwrap() |= 0x80;
            bytes.push(rest as u8 & 0x7f);
            rest >>= 7;
        }
        let mut out = flate2::write::ZlibEncoder::new([&bytes, base].concat(), Default::default());
        out.write_all(data).unwrap();
        self.0.push(out.finish().unwrap());
    }

    fn whole(&mut self, kind: Kind, data: &[u8]) -> ObjectId {
        self.entry(kind as u8, data.len(), b"", data);
        HashKind::Sha1.id_of(kind, data)
    }

    /// Copies all of `base`, and adds `more`.
    fn delta(&mut self, kind: Kind, base: &[u8], more: &[u8]) -> ObjectId {
        let sizes = [base.len() as u8, (base.len() + more.len()) as u8, 0x90, base.len() as u8, more.len() as u8];
        let delta = [&sizes, more].concat();
        self.entry(7, delta.len(), HashKind::Sha1.id_of(kind, base).as_bytes(), &delta);
        HashKind::Sha1.id_of(kind, &[base, more].concat())
    }

    fn commit(&mut self, tree: ObjectId, who: &str) -> String {
        let id = self.whole(Kind::Commit, format!("tree {tree}\nauthor {who}\ncommitter {who}\n\nx\n").as_bytes());
        format!("{id} refs/heads/main")
    }

    /// A sound tree, and then one with a second entry as a delta on it.
    fn with_entry(&mut self, start: &str, id: Option<ObjectId>) -> String {
        let blob = self.whole(Kind::Blob, b"x");
        let first = [b"100644 -a\0", blob.as_bytes()].concat();
        let sound = self.whole(Kind::Tree, &first);
        let id = id.unwrap_or(if start.starts_with("40000") { sound } else { blob });
        let tree = self.delta(Kind::Tree, &first, &[start.as_bytes(), b"\0", id.as_bytes()].concat());
        self.commit(tree, WHO)
    }

    fn bundle(&self, refs: &str) -> Vec<u8> {
        let pack = [&b"PACK\0\0\0\x02"[..], &(self.0.len() as u32).to_be_bytes(), &self.0.concat()].concat();
        [format!("# v2 git bundle\n{refs}\n\n").as_bytes(), &pack, HashKind::Sha1.checksum(&pack).as_bytes()].concat()
    }
}

fn made(make: impl FnOnce(&mut Pack) -> String) -> Vec<u8> {
    let mut pack = Pack::default();
    let refs = make(&mut pack);
    pack.bundle(&refs)
}

#[test]
fn nothing_of_a_bad_bundle_reaches_the_repository() {
    let place = Place::new();
    let repo = place.init("--bare repo");
    let (absent, empty) = (HashKind::Sha1.checksum(b"absent"), HashKind::Sha1.empty_tree());
    // It is here, but no ref vouches for what it names.
    let hollow = ObjectId::from_hex(repo.tree(&[("100644", "gone", &absent.to_string())]).as_bytes());
    ["one", "one more"].iter().for_each(|text| drop(repo.object("blob", text)));
    let named = |name: &str| made(|pack| pack.commit(empty, WHO).replace("refs/heads/main", name));
    let beside = |make: &dyn Fn(&mut Pack)| made(|pack| (make(pack), pack.commit(empty, WHO)).1);
    let cases = [
        (made(|pack| pack.with_entry("40000 .GIT", None)), "hasDotgit"),
        (made(|pack| pack.with_entry("40000 ..", None)), "hasDotdot"),
        (made(|pack| pack.with_entry("100644 b/c", None)), "fullPathname"),
        (made(|pack| pack.with_entry("120000 .gitmodules", None)), "gitmodulesSymlink"),
        (made(|pack| pack.with_entry("40000 -a", None)), "duplicateEntries"),
        (made(|pack| pack.with_entry("100644 +", None)), "treeNotSorted"),
        (made(|pack| pack.with_entry("10x644 b", None)), "malformed tree entry"),
        (made(|pack| pack.with_entry("100644 b", Some(absent))), "is missing"),
        (made(|pack| pack.with_entry("40000 b", hollow)), "is missing"),
        (
            made(|pack| pack.with_entry("40000 b", Some(HashKind::Sha1.id_of(Kind::Blob, b"x")))),
            "is a blob, not a tree",
        ),
        (made(|pack| pack.commit(empty, "Nobody")), "missingEmail"),
        (made(|pack| format!("{} refs/heads/main", pack.whole(Kind::Blob, b"x"))), "not a commit"),
        (made(|_| format!("{absent} refs/tags/v1")), "is missing"),
        (named("refs/heads/../../hooks/x"), "not a valid ref name"),
        (named("config"), "not a valid ref name"),
        (beside(&|pack| pack.entry(3, 1 << 50, b"", b"x")), "bytes that it claims"),
        (beside(&|pack| pack.entry(6, 1, &[99], b"x")), "no earlier entry"),
        (beside(&|pack| _ = pack.delta(Kind::Blob, b"elsewhere", b"x")), "cannot be read"),
        (beside(&|pack| _ = [0, 1].map(|_| pack.whole(Kind::Blob, b"x"))), "twice"),
        (
            beside(&|pack| {
                pack.delta(Kind::Blob, b"one", b" more");
                pack.entry(7, 4, HashKind::Sha1.id_of(Kind::Blob, b"one more").as_bytes(), &[8, 3, 0x90, 3]);
            }),
            "built on itself",
        ),
    ];
    let before = snapshot(&place, "repo");
    for (bundle, complaint) in cases {
        for command in ["bundle verify -", "bundle unbundle -"] {
            repo.ferry_with(command, &bundle).fails(1, complaint);
        }
        assert_eq!(place.ferry_with("convert - copy", &bundle).code, 1);
        assert_eq!((snapshot(&place, "repo"), place.has("copy")), (before.clone(), false), "{complaint}");
    }
    repo.ferry_with("bundle unbundle -", made(|pack| pack.with_entry("100644 b", None))).ok();
}

#[test]
fn blemishes_pass_with_a_warning_unless_the_settings_say_otherwise() {
    let repo = Place::new().init("--bare repo");
    let by = |who: &str| made(|pack| pack.commit(HashKind::Sha1.empty_tree(), who));
    let odd_zone = by("Tester <tester@example.invalid> 1 +051800");
    assert!(repo.ferry_with("bundle unbundle -", &odd_zone).ok().stderr.contains("badTimezone"));
    repo.ferry_with("-c transfer.fsckObjects=true bundle unbundle -", &odd_zone).fails(1, "badTimezone");
    repo.ferry_with("-c fetch.fsck.missingEmail=warn bundle unbundle -", by("Nobody")).ok();
}

#[test]
fn a_tree_that_names_one_subtree_many_times_costs_little() {
    let repo = Place::new().init("--bare repo");
    let mut tree = repo.tree(&[("100644", "file", &repo.object("blob", "x"))]);
    for _ in 0..40 {
        tree = repo.tree(&["a", "b", "c"].map(|name| ("40000", name, &tree[..])));
    }
    repo.commit_tree(&tree);
    assert!(
        repo.at("..")
            .ferry_with("bundle verify -", repo.ferry("bundle create - main").bytes())
            .text()
            .contains("complete")
    );
}
