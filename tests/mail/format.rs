use super::*;
use crate::support::{assert_same, seeds};

#[track_caller]
fn assert_as_git(repo: &Place, options: &str) {
    let command = format!("format-patch --stdout --signature=same {options}");
    assert_same(&repo.ferry(&command).bytes(), &repo.git(&command).bytes(), &command);
}

#[test]
fn ordinary_commits_give_gits_bytes_under_any_options() {
    for seed in seeds(3) {
        let repo = checked_out(&Place::new(), "repo", &Project::new(seed, false).grown(40));
        repo.git("notes add -m noted HEAD~2").ok();
        repo.write("order", "*.py\nsrc/deep\n");
        for options in [
            "--root HEAD",
            "base -U1 --inter-hunk-context=3 --no-indent-heuristic --full-index",
            "base -U0 --no-renames --abbrev=9 -N",
            "base -W -v3 --rfc --start-number=7",
            "base -C -C -M40% --stat=50,20",
            "base -C --patience -p --no-prefix -D",
            "base --numstat --summary --shortstat -Oorder",
            "base --relative=src --src-prefix=old/ --dst-prefix=new/ -- src",
            "-9 --cover-letter --notes -s --to=a@example.invalid --cc=b@example.invalid --cc=c@example.invalid",
            "-9 --attach=edge --base=HEAD~12 --notes --in-reply-to=id@example.invalid",
            "-9 --from --inline=edge --zero-commit --no-encode-email-headers",
            "-9 --from -k --pretty=mboxrd --add-header=X-Extra:1",
        ] {
            assert_as_git(&repo, options);
        }
        let names = |run: &dyn Fn(&str) -> Ran| {
            run("format-patch -o out -v2 --cover-letter --filename-max-length=40 base").text()
        };
        assert_eq!(names(&|command| repo.ferry(command)), names(&|command| repo.git(command)));
    }
}

#[test]
fn versions_are_compared_as_git_compares_them() {
    for seed in seeds(4) {
        let repo = checked_out(&Place::new(), "repo", &Project::new(seed, false).grown(8));
        repo.git("branch first").ok();
        repo.git("checkout -q --detach base").ok();
        for (step, kept) in [(7, true), (6, seed % 2 == 0), (5, true), (3, true), (4, true), (2, true), (0, true)] {
            if kept && repo.git(&format!("cherry-pick first~{step}")).code != 0 {
                repo.git("cherry-pick --abort").ok();
            } else if kept && step % 2 == 1 {
                repo.write(&format!("extra{step}"), "more\n");
                repo.git("add -A").ok();
                repo.git("commit -q --amend -s --no-edit").ok();
            }
        }
        assert_as_git(&repo, "base -v2 --cover-letter --interdiff=first --range-diff=first --creation-factor=100");
        assert_as_git(&repo, "base --cover-letter --range-diff=base..first --creation-factor=60");
        assert_as_git(&repo, "-1 --range-diff=first~..first --interdiff=first");
        assert_as_git(&repo, "--ignore-if-in-upstream HEAD..first");
    }
}

#[test]
fn attributes_choose_the_heading_and_what_is_binary() {
    let repo = Place::new().init("repo");
    let sources = [
        ("a.py", "class A:\n    def inner(self):\n"),
        ("a.rs", "impl A {\n    pub(crate) async fn inner(&self) {\n"),
        ("a.c", "static int outer(void)\n{\nlabel:\n"),
        ("a.md", "## Section\nText\n"),
        ("a.go", "func (a A) Inner() {\nvar x\n"),
        ("a.java", "class A {\n  public List<B> inner(int x) {\n    if (x) {\n"),
        ("a.own", "[part one]\nText\n"),
        ("a.dat", "text\n"),
    ];
    let attributes = "*.py diff=python\n*.rs diff=rust\n*.c diff=cpp\n*.md diff=markdown\n*.go diff=golang\n*.java diff=java\n*.own diff=own\n*.dat -diff\n";
    repo.run("git", &["config", "diff.own.xfuncname", "^[[]([^]]*)[]]$"], b"").ok();
    for last in ["old", "new"] {
        sources
            .iter()
            .for_each(|(name, top)| repo.write(name, format!("{top}{}        {last}\n", "        body;\n".repeat(9))));
        commit_files(&repo, last, &[(".gitattributes", attributes)]);
    }
    assert_as_git(&repo, "-1 --no-binary");
}

#[test]
fn threads_link_as_gits_do() {
    let repo = small_series(&Place::new());
    for options in ["--thread", "--thread=deep --cover-letter", "--thread --in-reply-to=top@example.invalid"] {
        let untimed = |ran: Ran| ran.text().split('.').filter(|part| part.parse::<u32>().is_err()).collect::<String>();
        let command = format!("format-patch --stdout --no-signature base {options}");
        assert_eq!(untimed(repo.ferry(&command)), untimed(repo.git(&command)));
    }
}

#[test]
fn what_no_patch_can_hold_is_named() {
    let repo = small_series(&Place::new());
    repo.git("checkout -q -b side base").ok();
    commit_files(&repo, "aside", &[("aside", "x\n")]);
    repo.git("merge -q --no-edit main").ok();
    let warning = repo.ferry("format-patch --stdout base").ok().stderr;
    assert!(warning.contains(&repo.id("HEAD")[..12]) && warning.contains("bundle"), "{warning}");
    assert_as_git(&repo, "base");

    repo.commit_tree(&repo.tree(&[("40000", "hollow", &repo.tree(&[]))]));
    assert!(repo.ferry("format-patch --stdout -1 main").ok().stderr.contains("empty or oddly stored folder"));
    repo.ferry("format-patch -1 --word-diff").fails(129, "--word-diff");
}
