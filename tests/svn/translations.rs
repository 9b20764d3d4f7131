use super::START;
use crate::support::dump::Dump;
use crate::support::subversion::converted;
use crate::support::{Place, codes, places};

const KEYWORDS: &str = "$Id$ $Rev: 1 $ $Date$ $Author::    $ $LastChangedBy$ $HeadURL$ $5 $Revision::         $\n";

fn with_properties() -> Dump {
    let properties = format!(
        "set trunk svn:ignore *.o\r\n build \n; set trunk svn:global-ignores *.tmp #*; add trunk/sub/.gitignore own; set trunk/sub svn:ignore more; \
         add trunk/dos%20file a\r\n; set trunk/dos%20file svn:eol-style CRLF; set trunk/a svn:eol-style native; mkdir trunk/empty; \
         add trunk/k {KEYWORDS}; set trunk/k svn:keywords Id Rev date Author; set trunk/k svn:mime-type text/plain"
    );
    Dump::of(&[START, &properties])
}

#[test]
fn by_default_the_bytes_are_as_stored_and_each_loss_names_its_option() {
    let (repo, report) = converted(&with_properties(), "");
    assert_eq!((repo.files("main"), repo.read("k")), ("a dos file k sub/.gitignore sub/b".into(), KEYWORDS.into()));
    let losses = report["findings"].as_array().unwrap().iter().filter(|finding| finding["class"] == "loss");
    let mut options: Vec<&str> = losses.map(|finding| finding["option"].as_str().unwrap_or("none")).collect();
    options.sort_unstable();
    assert_eq!(options, ["--expand-keywords", "--gitattributes", "--gitignore", "--keep-empty-folders", "none"]);
    assert_eq!(
        [places(&report, "empty-folder"), places(&report, "svn-property")],
        ["/trunk/empty@2", "/trunk/k@2: svn:mime-type"]
    );
}

#[test]
fn translated_properties_mean_the_same_to_git_and_go_when_they_go() {
    let dump = with_properties()
        .then("add trunk/empty/f 1; set trunk/sub svn:ignore -; set trunk svn:ignore -; set trunk svn:global-ignores -")
        .then("cp trunk@2 branches/then");
    let (repo, report) = converted(&dump, "--gitignore --gitattributes --keep-empty-folders");
    assert_eq!(
        (repo.files("main"), repo.read("sub/.gitignore")),
        (".gitattributes a dos file empty/f k sub/.gitignore sub/b".into(), b"own".to_vec())
    );
    assert_eq!(repo.git("status --porcelain").text(), "");
    repo.git("checkout -q then").ok();
    assert_eq!(
        repo.git("check-ignore x.o sub/x.o build sub/x.tmp #a sub/own sub/more more").text().replace('\n', " "),
        "x.o build sub/x.tmp #a sub/own sub/more"
    );
    assert!(repo.has("empty/.gitkeep") && repo.git("ls-files --eol dos*").text().contains("text=auto eol=crlf"));
    assert!(!codes(&report).iter().any(|code| ["svn-ignore", "svn-eol-style", "empty-folder"].contains(code)));
}

#[test]
#[ignore = "needs Subversion"]
fn keywords_expand_as_in_a_checkout() {
    let dump = with_properties().then("edit trunk/a 2");
    let svn = Place::new().svn_load("repo", "", &dump.bytes());
    let expected = svn.tool("svn", &format!("cat file://{}/trunk/k", svn.path.display()), "").text();
    assert_eq!(converted(&dump, "--expand-keywords").0.git("show main:k").text(), expected);
}

#[test]
fn externals_are_listed_or_inlined() {
    let externals = "^/vendor/lib follows\n-r2 ^/vendor/lib deep/pinned\n^/vendor/lib/v@2 one-file\nold https://svn.example.invalid/repo/vendor/lib\nhttps://other.example.invalid/x far\n../trunk loop";
    let scripts = [
        START,
        "mkdir vendor; mkdir vendor/lib; add vendor/lib/v 1",
        &format!("set trunk svn:externals {externals}"),
        "cp trunk@3 tags/t",
        "edit vendor/lib/v 2",
    ];
    let (repo, report) = converted(&Dump::of(&scripts), "");
    assert_eq!((repo.files("main"), places(&report, "svn-externals").lines().count()), ("a sub/b".into(), 6));
    let (repo, report) =
        converted(&Dump::of(&scripts), "--inline-externals --repository-url https://svn.example.invalid/repo");
    assert_eq!(repo.files("main"), "a deep/pinned/v follows/v old/v one-file sub/b");
    assert_eq!(
        repo.git("show main:follows/v main:deep/pinned/v main:one-file main:old/v t^{}:follows/v").text(),
        "21121"
    );
    assert_eq!(
        places(&report, "external-not-inlined"),
        "/trunk@3: https://other.example.invalid/x far: it is in another repository\n/trunk@3: ../trunk loop: it would contain itself"
    );
}

#[test]
fn an_external_may_leave_the_repository_and_come_back() {
    let externals = "^/../repo/lib up\n../../repo/lib from-here\n^/../other/lib far";
    let dump = Dump::of(&[START, &format!("mkdir lib; add lib/v 1; set trunk svn:externals {externals}")]);
    let (repo, _) = converted(&dump, "--inline-externals --repository-url https://svn.example.invalid/repo");
    assert_eq!(repo.files("main"), "a from-here/v sub/b up/v");
}
