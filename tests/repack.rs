use crate::support::odd_history::odd_history;
use crate::support::random_stream::{PLAIN, Shape, random_stream};
use crate::support::{Place, commit, inline};

fn all_objects(repo: &Place) -> Vec<u8> {
    repo.git("cat-file --batch --batch-all-objects").bytes()
}

#[test]
fn the_pack_is_no_larger_than_gits_and_loses_nothing() {
    let (place, stream) = (Place::new(), random_stream(1, Shape { commits: 400, ..PLAIN }));
    let (ours, theirs) = (place.imported("--bare ours", &stream), place.imported("--bare theirs", &stream));
    theirs.git("repack -adfk").ok();
    ours.git("multi-pack-index write").ok();
    ours.git("update-server-info").ok();
    ours.object("blob", "loose and unreachable");
    let before = all_objects(&ours);
    let done = ours.ferry("repack --json").json();
    assert!(all_objects(&ours) == before);
    ours.assert_sound();
    let pack = ours.list("objects/pack", ".pack").remove(0);
    assert_eq!((ours.list("objects/pack", "").len(), ours.list("objects", "").len()), (2, 2));
    assert_eq!(ours.read("objects/info/packs"), format!("P {}\n\n", &pack["objects/pack/".len()..]).as_bytes());
    assert_eq!(done["bytes_after"], ours.read(&pack).len());
    assert!(ours.read(&pack).len() <= theirs.read(&theirs.list("objects/pack", ".pack")[0]).len());

    ours.ferry("repack --window 0 --depth 0").ok();
    assert_eq!(ours.list("objects/pack", ".pack"), [pack]);
}

#[test]
fn odd_objects_kept_packs_and_alternates_are_left_as_they_are() {
    let place = Place::new();
    let lender = odd_history(&place, "--bare lender");
    let before = all_objects(&lender);
    lender.ferry("repack").ok();
    assert!(all_objects(&lender) == before);

    let repo = place.init("--bare repo");
    repo.write("objects/info/alternates", "../../lender/objects\n");
    repo.git_with("-c fastimport.unpackLimit=0 fast-import", commit("kept", &inline("f", "1"))).ok();
    let kept = repo.list("objects/pack", ".pack").remove(0);
    repo.write(&kept.replace(".pack", ".keep"), "");
    repo.object("blob", "new");
    assert_eq!(repo.ferry("repack --json").json()["objects"], 1);
    assert!(repo.has(&kept) && all_objects(&lender) == before);
}

#[test]
fn damage_stops_a_repack_before_anything_is_deleted() {
    let repo = Place::new().imported("--bare repo", random_stream(1, PLAIN));
    let pack = repo.list("objects/pack", ".pack").remove(0);
    let mut bytes = repo.read(&pack);
    bytes[2000] ^= 0xff;
    repo.write(&pack, bytes);
    let before = repo.list("objects/pack", "");
    repo.ferry("repack").fails(1, "error: ");
    assert_eq!(repo.list("objects/pack", ""), before);
}
