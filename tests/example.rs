//! The converter in `examples/`, built as someone outside this workspace would build it.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::support::{Place, codes};

#[test]
#[ignore = "builds the core crate a second time"]
fn a_converter_outside_the_workspace_gets_the_whole_workflow() {
    let (project, copy) =
        (Path::new(env!("CARGO_MANIFEST_DIR")), Path::new(env!("CARGO_TARGET_TMPDIR")).join("converter"));
    fs::create_dir_all(copy.join("src")).unwrap();
    let manifest = fs::read_to_string(project.join("examples/converter/Cargo.toml")).unwrap();
    fs::write(copy.join("Cargo.toml"), manifest.replace("../..", project.to_str().unwrap())).unwrap();
    fs::copy(project.join("examples/converter/src/main.rs"), copy.join("src/main.rs")).unwrap();
    // With the workspace's versions, nothing has to be downloaded.
    fs::copy(project.join("Cargo.lock"), copy.join("Cargo.lock")).unwrap();
    let built = Command::new(env!("CARGO"))
        .args(["build", "--offline", "--quiet", "--target-dir", "target"])
        .current_dir(&copy)
        .output()
        .unwrap();
    assert!(built.status.success() && built.stderr.is_empty(), "{}", String::from_utf8_lossy(&built.stderr));

    let (place, program) = (Place::new(), copy.join("target/debug/convert-journal"));
    let convert = |journal: &str| {
        place.write("journal", journal);
        place.tool(program.to_str().unwrap(), "journal out", "")
    };
    let first = "journal 1\n100 tester notes/a one\n200 tester .git/config x\n";
    assert_eq!(codes(&convert(first).json()), ["forbidden-path", "unmapped-author"]);
    assert_eq!(convert(&format!("{first}300 tester notes/a two\n")).json()["new_commits"], 1);
    assert_eq!((place.read("out/notes/a"), place.at("out").map().len()), (b"two\n".into(), 3));
    place.at("out").assert_sound();
    convert(&format!("{first}short\n")).fails(1, "journal: line 4: it has fewer");
}
