//! `--signed-commits` and `--signed-tags` of `fast-import` and `fast-export`, for every kind of signature.

use crate::support::{Place, WHO};

const KINDS: [&str; 4] = ["PGP SIGNATURE", "PGP MESSAGE", "SIGNED MESSAGE", "SSH SIGNATURE"];

/// A commit and a tag, with signatures that have the right form and sign nothing.
fn signed_stream(kind: &str) -> String {
    let signature = format!("data <<END\n-----BEGIN {kind}-----\nAAAA\n-----END {kind}-----\nEND\n");
    let commit = format!("commit refs/heads/main\ncommitter {WHO}\ngpgsig sha1 unknown\n{signature}data 4\none\n\n");
    commit
        + &format!("tag v1\nfrom refs/heads/main\ntagger {WHO}\n")
        + &signature.replace("<<END\n", "<<END\nrelease\n")
}

fn unsigned_refs(place: &Place) -> String {
    let commit = format!("commit refs/heads/main\ncommitter {WHO}\ndata 4\none\n\n");
    place
        .imported("unsigned", commit + &format!("tag v1\nfrom refs/heads/main\ntagger {WHO}\ndata 8\nrelease\n"))
        .refs()
}

#[test]
fn every_kind_of_signature_is_stripped_or_refused_on_request() {
    for kind in KINDS {
        let place = Place::new();
        let unsigned = unsigned_refs(&place);
        let signed = place.init("signed");
        let kept = signed.ferry_with("fast-import --signed-commits=warn --signed-tags=verbatim", signed_stream(kind));
        assert!(kept.ok().stderr.contains("line 1: importing a commit signature verbatim"));
        assert!(signed.git("cat-file -p main").text().contains(kind));

        signed.ferry("fast-export --all").fails(128, "encountered signed tag");
        assert_eq!(
            place.imported("exported", signed.ferry("fast-export --all --signed-tags=strip").bytes()).refs(),
            unsigned
        );

        let exact = signed.ferry("fast-export --all --exact").bytes();
        for (name, stream) in [("plain", signed_stream(kind).into_bytes()), ("exact", exact)] {
            let repo = place.init(name);
            repo.ferry_with("fast-import --signed-commits=abort", &stream).fails(128, "encountered signed commit");
            repo.ferry_with("fast-import --signed-tags=abort", &stream).fails(128, "encountered signed tag");
            assert_eq!(repo.refs(), "");
            repo.ferry_with("fast-import --signed-commits=strip --signed-tags warn-strip", &stream).ok();
            assert_eq!(repo.refs(), unsigned);
        }
    }
}

#[test]
fn a_stream_may_choose_a_mode_but_not_have_itself_signed() {
    let place = Place::new();
    let repo = place.init("repo");
    let with_mode = |mode: &str| {
        format!("option git signed-commits={mode}\noption git signed-tags={mode}\n{}", signed_stream(KINDS[0]))
    };
    repo.ferry_with("fast-import", with_mode("sign-if-invalid")).fails(128, "--allow-unsafe-features");
    repo.ferry_with("fast-import --signed-tags=abort", with_mode("strip")).fails(128, "encountered signed tag");
    repo.ferry("fast-import --signed-tags=shred").fails(129, "unknown --signed-tags mode");
    repo.ferry_with("fast-import", with_mode("strip")).ok();
    assert_eq!(repo.refs(), unsigned_refs(&place));
}

#[test]
#[ignore = "needs ssh-keygen"]
fn only_invalid_signatures_are_stripped_or_made_again() {
    let place = Place::new().with("PATH", &std::env::var("PATH").unwrap());
    place.run("ssh-keygen", &["-q", "-t", "ed25519", "-N", "", "-f", "key"], b"").ok();
    place.write("allowed", [&b"tester@example.invalid "[..], &place.read("key.pub")].concat());
    place.write(
        ".gitconfig",
        "[user]\nsigningKey = ~/key\n[gpg]\nformat = ssh\n[gpg \"ssh\"]\nallowedSignersFile = ~/allowed\n",
    );
    let source = place.init("source");
    source.git("commit -q -S --allow-empty -m genuine").ok();
    source.git("tag -s -m release v1").ok();
    let genuine = source.ferry("fast-export --all --signed-commits=verbatim --signed-tags=verbatim").text() + "\n";
    let forged = genuine.replace("genuine", "changed");
    let import =
        |mode: &str| format!("fast-import --force --signed-commits={mode}-if-invalid --signed-tags={mode}-if-invalid");

    let repo = place.init("repo");
    repo.ferry_with(&import("abort"), &forged).fails(128, "aborting due to invalid signature");
    repo.ferry_with(&format!("-c gpg.ssh.revocationFile=~/key.pub {}", import("abort")), &genuine)
        .fails(128, "invalid");
    repo.ferry_with(&format!("-c gpg.minTrustLevel=ultimate {}", import("abort")), &genuine).fails(128, "invalid");
    let unchecked = format!("-c gpg.ssh.allowedSignersFile=absent {}", import("strip"));
    repo.ferry_with(&unchecked, &genuine).fails(128, "allowedSignersFile");
    for mode in ["abort", "strip", "sign"] {
        repo.ferry_with(&import(mode), &genuine).ok();
        assert_eq!(repo.refs(), source.refs());
    }
    repo.ferry_with(&import("strip"), &forged).ok();
    assert!(!repo.git("show --pretty=raw v1").text().contains("SIGNATURE"));
    repo.ferry_with(&import("sign"), &forged).ok();
    repo.git("verify-commit main").ok();
    repo.git("verify-tag v1").ok();
}
