use super::*;
use crate::support::seeds;

/// Runs the same command with Git and with ours, in twin repositories.
#[track_caller]
fn assert_as_git(twins: &[Place; 2], command: &str, patch: &[u8]) -> Ran {
    let (gits, ours) = (twins[0].git_with(command, patch), twins[1].ferry_with(command, patch));
    let rejects = |repo: &Place| {
        repo.run("sh", &["-c", "find . -name '*.rej' | sort | while read -r f; do cat \"$f\"; done"], b"").text()
    };
    let seen = |repo: &Place, ran: &Ran| (ran.code, ran.stdout.clone(), state(repo), rejects(repo));
    assert_eq!(
        seen(&twins[1], &ours),
        seen(&twins[0], &gits),
        "{command}\ngit: {}\nours: {}",
        gits.stderr,
        ours.stderr
    );
    for repo in twins {
        repo.git("reset -q --hard").ok();
        repo.git("clean -qffd").ok();
    }
    ours
}

#[test]
fn random_patches_have_gits_effect() {
    for seed in seeds(4) {
        let (place, project) = (Place::new(), Project::new(seed, true).grown(9));
        let twins = ["gits", "ours"].map(|name| checked_out(&place, name, &project));
        let patch = twins[0].git("diff --binary -C HEAD~4 HEAD~").bytes();
        for (start, commands) in [
            (
                "main~4",
                &[
                    "",
                    "--index",
                    "--cached",
                    "--check",
                    "--stat --numstat --summary",
                    "--exclude=src/* --index",
                    "--whitespace=fix",
                ][..],
            ),
            ("main~", &["-R --numstat", "--check"]),
            ("main~6", &["", "--reject", "-C1 --index", "--3way"]),
        ] {
            twins.iter().for_each(|repo| drop(repo.git(&format!("checkout -qf {start}")).ok()));
            commands.iter().for_each(|options| drop(assert_as_git(&twins, &format!("apply {options}"), &patch)));
        }
        // Git loses the mode of what it brings back, so here the old tree is the oracle.
        twins[1].git("checkout -qf main~").ok();
        twins[1].ferry_with("apply -R --index", twins[1].git("diff --binary -M main~4 main~").bytes()).ok();
        assert_eq!(twins[1].git("write-tree").text(), twins[1].id("main~4^{tree}"));
    }
}

#[test]
fn white_space_is_judged_and_fixed_as_git_does() {
    let place = Place::new();
    let twins = ["gits", "ours"].map(|name| place.init(name));
    twins.iter().for_each(|repo| commit_files(repo, "start", &[("f", "a\n\tb  c\nd\n")]));
    let added = "+end \n+ \tmixed\n+         nine\n+\ttab\n+cr\r\n+  \t \t x\t\n+ \n";
    let patch = format!("--- a/f\n+++ b/f\n@@ -1,3 +1,12 @@\n a\n{added} \tb  c\n d\n+\n+\n");
    for rules in ["", "indent-with-non-tab,tabwidth=4", "tab-in-indent,cr-at-eol", "-trailing-space"] {
        for action in ["warn", "fix", "error", "error-all", "nowarn"] {
            let command = format!("-c core.whitespace={rules} apply --whitespace={action}");
            let said = assert_as_git(&twins, &command, patch.as_bytes()).stderr.replace("\\r", "\r");
            assert_eq!(said, twins[0].git_with(&command, &patch).stderr, "{command}");
            twins[0].git("checkout -q f").ok();
        }
    }
    let respaced = patch.replace("\tb  c", "  b c");
    assert_as_git(&twins, "apply --ignore-whitespace", respaced.as_bytes()).ok();
    assert_as_git(&twins, "apply", respaced.as_bytes())
        .fails(1, "line 12 differs from the file only in white space (likely tabs");
}

fn creation(path: &str, mode: &str, content: &str) -> String {
    format!(
        "diff --git a/{path} b/{path}\nnew file mode {mode}\n--- /dev/null\n+++ b/{path}\n@@ -0,0 +1 @@\n+{content}\n\\ No newline at end of file\n"
    )
}

#[test]
fn no_path_escapes_and_nothing_is_half_applied() {
    let place = Place::new();
    let repo = place.init("repo");
    place.write("outside/secret", "secret\n");
    std::os::unix::fs::symlink("../outside", repo.path.join("link")).unwrap();
    commit_files(&repo, "start", &[("file", "a\n")]);
    let (before, harmless) = (state(&repo), creation("harmless", "100644", "x"));
    let moved_link = "diff --git a/link b/moved\nrename from link\nrename to moved\n".to_owned();
    for (patch, complaint) in [
        (creation("../outside/new", "100644", "x"), "invalid path"),
        (creation(".git/hooks/post-commit", "100755", "x"), "invalid path"),
        (creation("sub/.GIT/config", "100644", "x"), "invalid path"),
        (creation("git~1/config", "100644", "x"), "invalid path"),
        (creation(".gitmodules", "120000", "x"), "invalid path"),
        (creation("link/new", "100644", "x"), "beyond a symbolic link"),
        (creation("fresh", "120000", "../outside") + &creation("fresh/new", "100644", "x"), "beyond a symbolic link"),
        (creation("fresh/new", "100644", "x") + &creation("fresh", "120000", "../outside"), "beyond a symbolic link"),
        (moved_link + &creation("moved/new", "100644", "x"), "beyond a symbolic link"),
        ("diff --git a/link/secret b/stolen\ncopy from link/secret\ncopy to stolen\n".into(), "link/secret"),
        (creation("file/inside", "100644", "x"), "is in the way"),
        ("--- a/file\n+++ b/file\n@@ -1 +1 @@\n-other\n+b\n".into(), "patch does not apply"),
        ("--- a/file\n+++ b/file\n@@ -1 +1 @@\n-a\n+b\n+uncounted\n".into(), "corrupt patch at line 13"),
    ] {
        let mail = format!("From: A <a@example.invalid>\nSubject: s\n\n---\n{harmless}{patch}");
        for command in ["apply", "apply --index", "apply --cached", "apply --3way", "am", "am -3"] {
            let ran = repo.ferry_with(
                command,
                if command.starts_with("am") { mail.clone() } else { format!("{harmless}{patch}") },
            );
            assert!(
                ran.code != 0 && (ran.stderr.contains(complaint) || command.starts_with("am")),
                "{command}: {patch}{}",
                ran.stderr
            );
            assert_eq!(
                (state(&repo), place.list("outside", "")),
                (before.clone(), vec!["outside/secret".into()]),
                "{command}: {patch}"
            );
            repo.ferry("am --quit");
        }
    }
    // This fails only when the name is written, after other files have moved.
    let edit = "--- a/file\n+++ b/file\n@@ -1 +1 @@\n-a\n+b\n";
    repo.ferry_with("apply", format!("{edit}{harmless}{}", creation(&format!("z/{}", "n".repeat(300)), "100644", "x")))
        .fails(128, "too long");
    assert_eq!((state(&repo), repo.has("z")), (before, false));
}

#[test]
fn it_works_in_a_subfolder_and_outside_any_repository() {
    let place = Place::new();
    let twins = ["gits", "ours"].map(|name| place.init(name));
    twins.iter().for_each(|repo| commit_files(repo, "start", &[("sub/f", "a\n"), ("top", "a\n")]));
    let change = |name: &str| format!("--- a/{name}\n+++ b/{name}\n@@ -1 +1 @@\n-a\n+b\n");
    let gits = |name: &str| format!("diff --git a/{name} b/{name}\n{}", change(name));
    assert_as_git(&twins, "-C sub apply --index", change("f").as_bytes()).ok();
    assert_as_git(&twins, "-C sub apply", (gits("sub/f") + &gits("top")).as_bytes()).ok();
    assert_as_git(&twins, "apply -p2 --directory=sub", change("x/f").as_bytes()).ok();

    place.write("plain/f", "a\n");
    place.at("plain").ferry_with("apply", change("f")).ok();
    assert_eq!(place.read("plain/f"), b"b\n");
    place.at("plain").ferry_with("apply --index", change("f")).fails(128, "outside a repository");
}

#[test]
fn a_series_in_one_file_builds_on_itself() {
    let source = small_series(&Place::new());
    source.git("mv file moved").ok();
    commit_files(&source, "move", &[]);
    let (repo, series) = (receiver(&source, "repo", "base"), source.git("format-patch --stdout base").bytes());
    repo.ferry_with("apply --index", &series).ok();
    assert_eq!(repo.git("write-tree").text(), source.id("HEAD^{tree}"));
    repo.ferry_with("apply --index -R", &series).ok();
    assert_eq!(repo.git("status --porcelain").text(), "");
}
