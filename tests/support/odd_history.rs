//! A repository with everything that a plain stream loses.

use super::{Place, WHO};

pub const SIGNATURE: &str =
    "-----BEGIN PGP SIGNATURE-----\n\nbm90IGEgcmVhbCBzaWduYXR1cmU=\n-----END PGP SIGNATURE-----\n";

pub fn header(name: &str, text: &str) -> String {
    format!("{name} {}\n", text.trim_end().replace('\n', "\n "))
}

pub fn odd_history(place: &Place, init: &str) -> Place {
    let repo = place.init(init);
    let set = |name: &str, id: &str| drop(repo.git(&format!("update-ref {name} {id}")).ok());
    let (one, two) = (repo.object("blob", "one\n"), repo.object("blob", "two\n"));
    let (plain, legacy, empty) =
        (repo.tree(&[("100644", "f", &one)]), repo.tree(&[("100664", "f", &one)]), repo.tree(&[]));
    let hollow = repo.tree(&[("40000", "empty", &empty)]);
    let trees = [
        repo.tree(&[("100644", "first", &one)]),
        repo.tree(&[("40000", "dir", &legacy), ("100644", "z", &two)]),
        repo.tree(&[("40000", "dir", &plain), ("100644", "z", &two)]),
        repo.tree(&[("040000", "dir", &plain), ("100775", "z", &two)]),
        repo.tree(&[("100644", "z", &one), ("40000", "dir", &plain)]),
        repo.tree(&[("40000", "dir", &plain), ("40000", "hollow", &hollow), ("120000", "link", &one)]),
        repo.tree(&[("40000", "dir", &plain), ("160000", "module", &"1".repeat(two.len()))]),
    ];
    let usual = format!("author {WHO}\ncommitter {WHO}\n");
    let endings = [
        format!("{usual}{}\nsigned\n", header("gpgsig", SIGNATURE)),
        format!("{usual}change-id zzzzkkkk\n\nwith a change id\n"),
        format!("{usual}encoding ISO-8859-1\n\nencoded\n"),
        format!("author Old <old@example.invalid> 1100000000 +051800\ncommitter {WHO}\n\nbad zone\n"),
        "author <nameless@example.invalid> 1 +0000\ncommitter No Email\n\nbroken people\n".into(),
        format!("committer {WHO}\nauthor {WHO}\n\nturned round, with \0 and no end"),
        usual.clone(),
    ];
    let mut commits: Vec<String> = Vec::new();
    for (tree, ending) in trees.iter().zip(endings) {
        let parent = commits.last().map_or(String::new(), |parent| format!("parent {parent}\n"));
        commits.push(repo.object("commit", format!("tree {tree}\n{parent}{ending}")));
    }
    let tag = |kind: &str, id: &str, name: &str, rest: &str| format!("object {id}\ntype {kind}\ntag {name}\n{rest}");
    let signed = tag("commit", &commits[1], "signed", &format!("tagger {WHO}\n\nsigned\n{SIGNATURE}"));
    let merge = format!(
        "tree {}\nparent {}\nparent {}\n{usual}{}\nmerge\n",
        trees[2],
        commits[6],
        commits[1],
        header("mergetag", &signed)
    );
    set("refs/heads/main", &repo.object("commit", merge));
    let signed = repo.object("tag", signed);
    let rest = format!("tagger {WHO}\n\ntag\n");
    let unnamed = repo.object("tag", tag("commit", &commits[2], "unnamed", &rest));
    let only_tagged = repo.tree(&[("40000", "dir", &legacy), ("100644", "only", &repo.object("blob", "only here\n"))]);
    for (name, id) in [
        ("refs/tags/signed", signed.clone()),
        ("refs/tags/renamed", repo.object("tag", tag("commit", &commits[0], "first-name", "\nno tagger\n"))),
        ("refs/tags/nested", repo.object("tag", tag("tag", &unnamed, "nested", &rest))),
        ("refs/tags/on-signed", repo.object("tag", tag("tag", &signed, "on-signed", &rest))),
        ("refs/tags/blob", repo.object("tag", tag("blob", &repo.object("blob", "a key\n"), "blob", &rest))),
        ("refs/tags/tree", repo.object("tag", tag("tree", &only_tagged, "tree", &rest))),
        ("refs/tags/bare-blob", repo.object("blob", "bare\n")),
        ("refs/trees/bare", hollow),
        ("refs/remotes/origin/tags/outside", repo.object("tag", tag("commit", &commits[3], "outside", &rest))),
        ("refs/remotes/origin/main", commits[4].clone()),
        (&format!("refs/replace/{}", commits[2]), commits[0].clone()),
    ] {
        set(name, &id);
    }
    repo.git("symbolic-ref refs/remotes/origin/HEAD refs/remotes/origin/main").ok();
    repo
}
