use super::*;

#[test]
fn requests_are_gits() {
    let place = Place::new();
    let repo = checked_out(&place, "repo", &Project::new(1, false).grown(12));
    place.init("--bare public.git");
    repo.write(".mailmap", "Proper Name <author@example.invalid> Tester <author@example.invalid>\n");
    for command in [
        "remote add public ../public.git",
        "tag -a -m Release v1",
        "branch older HEAD~",
        "config branch.main.description Described",
        "push -q public main main:other v1",
    ] {
        repo.git(command).ok();
    }
    for arguments in [
        "base public",
        "-p HEAD~3 public main",
        "base ../public.git main:other",
        "base public v1",
        "base public main:absent",
        "base public older:other",
    ] {
        let [gits, ours] = ["git", FERRY].map(|program| repo.tool(program, &format!("request-pull {arguments}"), ""));
        assert_eq!((ours.code, ours.stdout, ours.stderr), (gits.code, gits.stdout, gits.stderr), "{arguments}");
    }
    repo.git("remote set-url public ssh://example.invalid/public.git").ok();
    assert_eq!(repo.ferry("request-pull base public main:other").ok().stderr, "");
    repo.ferry("request-pull base public HEAD~:other").fails(1, "No match for commit");
    assert!(repo.ferry("request-pull base public v1").ok().stderr.contains("was not contacted"));
}
