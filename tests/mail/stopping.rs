//! What `am` does to the work tree, and how it stops and goes on.

use super::*;

/// A repository in which the second patch conflicts, and the series.
fn conflicting(place: &Place, name: &str) -> (Place, Vec<u8>) {
    let source = if place.has("source") { place.at("source") } else { small_series(place) };
    // Git needs the blobs between the patches to merge a later one.
    let repo = receiver(&source, name, "main");
    repo.git(&format!("reset -q --hard {}", source.id("base"))).ok();
    commit_files(&repo, "ours", &[("file", &numbers(0..40).replace("line 20\n", "ours\n")), ("other", "a\n")]);
    (repo, source.git("format-patch --stdout base").bytes())
}

#[test]
fn either_program_finishes_what_the_other_began() {
    let place = Place::new();
    for action in ["--continue", "--skip", "--abort", "--quit"] {
        let outcomes = [("git", "git"), (FERRY, FERRY), ("git", FERRY), (FERRY, "git")].map(|(starter, finisher)| {
            let (repo, series) = conflicting(&place, &format!("repo{}", place.list("", "").len()));
            repo.write("other", "local\n");
            let stopped = repo.tool(starter, "am -3 -s", &series).fails(128, "--skip").stdout;
            let meanwhile = (
                stopped,
                repo.git("status").text(),
                state(&repo),
                repo.tool(finisher, "am --show-current-patch=diff", "").text(),
            );
            if action == "--continue" {
                assert_eq!(repo.tool(finisher, "am --continue", "").code, 128);
                repo.git("checkout --theirs file").ok();
                repo.git("add file").ok();
            }
            repo.tool(finisher, &format!("am {action}"), "").ok();
            assert!(!repo.has(".git/rebase-apply"));
            (meanwhile, repo.id("HEAD"), repo.id("ORIG_HEAD"), state(&repo))
        });
        outcomes.iter().for_each(|outcome| assert_eq!(*outcome, outcomes[0], "{action}"));
    }
}

#[test]
fn local_changes_stop_the_run_at_the_patch_that_would_lose_them() {
    let source = small_series(&Place::new());
    let series = source.git("format-patch --stdout base").bytes();
    for (name, path, complaint, applied) in [
        ("a", "file", "does not match index", "base"),
        ("b", "two", "already exists in working", "HEAD~2"),
        ("c", "three/inside", "already exists in working", "HEAD~"),
    ] {
        for options in ["", "-3"] {
            let repo = receiver(&source, &format!("{name}{options}"), "base");
            // As long as what it replaces, and written within the second.
            let local = numbers(0..40).replace("line 39", "mine 39");
            repo.write(path, &local);
            repo.ferry_with(&format!("am {options}"), &series).fails(128, complaint);
            assert_eq!((repo.id("HEAD"), repo.read(path)), (source.id(applied), local.clone().into()));
            repo.ferry("am --abort").ok();
            assert_eq!((repo.id("HEAD"), repo.read(path)), (source.id("base"), local.into()));
            assert_ne!(repo.git("status --porcelain").text(), "");
        }
    }
    let repo = receiver(&source, "staged", "base");
    repo.write("staged", "x\n");
    repo.git("add staged").ok();
    repo.ferry_with("am", &series).fails(128, "Dirty index");
    repo.ferry("am --abort").ok();
    assert_eq!(repo.git("status --porcelain").text(), "A  staged");
}

#[test]
fn files_are_written_once_as_their_attributes_say() {
    let source = small_series(&Place::new());
    let repo = with_programs(&receiver(&source, "repo", "base"));
    repo.write(".git/info/attributes", "file filter=count eol=crlf\n");
    repo.run("git", &["config", "filter.count.smudge", "echo once >>../smudged; cat"], b"").ok();
    repo.ferry_with("am", source.git("format-patch --stdout base").bytes()).ok();
    assert_eq!(repo.read("../smudged"), b"once\n");
    assert_eq!(
        String::from_utf8(repo.read("file")).unwrap(),
        String::from_utf8(source.read("file")).unwrap().replace('\n', "\r\n")
    );
    repo.ferry_with("apply -R --index", source.git("show").bytes()).ok();
    assert_eq!(repo.git("write-tree").text(), source.id("HEAD~^{tree}"));
}

#[test]
fn a_sparse_checkout_stays_sparse() {
    let source = small_series(&Place::new());
    let repo = receiver(&source, "repo", "base");
    repo.git("sparse-checkout set --no-cone /one /two /three").ok();
    repo.ferry_with("am", source.git("format-patch --stdout base").bytes()).ok();
    assert_eq!(
        (repo.id("HEAD"), repo.has("file"), repo.git("status --porcelain").text()),
        (source.id("HEAD"), false, String::new())
    );
}

#[test]
fn hooks_see_what_they_see_under_git() {
    let source = small_series(&Place::new());
    let series = source.git("format-patch --stdout base").bytes();
    let [gits, ours] = [("gits", "git"), ("ours", FERRY)].map(|(name, program)| {
        let repo = with_programs(&receiver(&source, name, "base"));
        let look = "{ echo $0 | sed 's,.*/,,'; git log -1 --format=%s; git status --porcelain; } >>.git/seen";
        script(&repo, ".git/hooks/applypatch-msg", &format!("{look}; echo Hooked >>\"$1\""));
        script(&repo, ".git/hooks/pre-applypatch", &format!("{look}; test ! -e three -o -e .git/allow"));
        script(&repo, ".git/hooks/post-applypatch", look);
        assert_eq!(repo.tool(program, "am", &series).code, 1);
        repo.write(".git/allow", "");
        repo.tool(program, "am --continue", "").ok();
        (String::from_utf8(repo.read(".git/seen")).unwrap(), repo.id("HEAD"))
    });
    assert_eq!(ours, gits);
}

#[test]
fn flags_shape_the_commits_as_gits_do() {
    let source = small_series(&Place::new());
    let mails = source.git("format-patch --stdout --thread --subject-prefix=PATCH][kept base").bytes();
    let flags = [
        "am -k -s",
        "am --keep-non-patch -m -s",
        "am --committer-date-is-author-date --directory=sub --exclude=*file",
        "-c i18n.commitEncoding=ISO-8859-1 am",
    ];
    for (number, command) in flags.iter().enumerate() {
        let [gits, ours] = [("git", "git"), ("ferry", FERRY)].map(|(name, program)| {
            let repo =
                receiver(&source, &format!("{name}{number}"), "base").with("GIT_COMMITTER_DATE", "1800000000 -0100");
            (repo.tool(program, command, &mails).text(), repo.git("log --format=raw").text())
        });
        assert_eq!(ours, gits, "{command}");
    }
}

#[test]
#[ignore = "needs ssh-keygen"]
fn commits_are_signed_on_request() {
    let source = small_series(&Place::new());
    let repo = with_programs(&receiver(&source, "repo", "base"));
    repo.run("ssh-keygen", &["-q", "-t", "ed25519", "-N", "", "-f", "../key"], b"").ok();
    repo.write("../signers", [&b"tester@example.invalid "[..], &repo.read("../key.pub")].concat());
    repo.ferry_with("-c gpg.format=ssh am -S../key", source.git("format-patch --stdout base").bytes()).ok();
    repo.git("-c gpg.ssh.allowedSignersFile=../signers verify-commit HEAD HEAD~2").ok();
}

#[test]
fn another_branch_gets_commits_without_a_file_being_touched() {
    let place = Place::new();
    let (repo, series) = conflicting(&place, "repo");
    repo.git("branch topic").ok();
    let before = (repo.id("HEAD"), state(&repo));
    repo.ferry_with("am --onto nowhere", &series).fails(128, "there is no branch");
    repo.ferry_with("am --onto topic -3", &series).fails(128, "Failed to merge");
    repo.git("am --abort").fails(128, "not in progress");
    repo.ferry("am --skip").ok();
    assert_eq!(repo.git("log --format=%s main..topic").text(), "Add three\nAdd one");
    assert_eq!((repo.id("HEAD"), state(&repo)), before);
    repo.git("worktree add -q ../linked topic").ok();
    repo.ferry_with("am --onto topic", &series).fails(128, "is checked out");
    repo.at("../linked").git("rebase -x false HEAD~").fails(1, "execution failed");
    repo.ferry_with("am --onto topic", &series).fails(128, "is checked out");
}

#[test]
fn a_run_that_fails_while_writing_files_is_finished_or_undone() {
    let source = small_series(&Place::new());
    for (action, expected) in [("--continue", "HEAD"), ("--abort", "base")] {
        let repo = with_programs(&receiver(&source, expected, "base"));
        repo.write(".git/info/attributes", "two filter=broken\n");
        let broken = "-c filter.broken.smudge=false -c filter.broken.required=true am";
        repo.ferry_with(broken, source.git("format-patch --stdout base").bytes()).fails(128, "--continue");
        repo.write("one", "mine\n");
        repo.ferry(&format!("am {action}")).fails(128, "local changes to 'one'");
        repo.run("rm", &["one"], b"").ok();
        repo.ferry(&format!("am {action}")).ok();
        assert_eq!((repo.id("HEAD"), repo.git("status --porcelain").text()), (source.id(expected), String::new()));
    }
}

#[test]
fn a_submodule_that_changes_keeps_the_empty_folders_of_its_repository() {
    let place = Place::new();
    let repo = place.init("repo");
    let module = repo.init("module");
    for message in ["first", "second"] {
        commit_files(&module, message, &[]);
        commit_files(&repo, message, &[]);
    }
    let mail: Vec<u8> = repo.git("format-patch -1 --stdout").bytes();
    repo.git("reset -q --hard HEAD~").ok();
    repo.ferry_with("am", mail).ok();
    assert_eq!(repo.id("HEAD:module"), module.id("HEAD"));
    assert!(module.has(".git/refs/tags"));
}
