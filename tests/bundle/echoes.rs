//! Where both sides send, what only comes back must change nothing.

use super::*;

fn two_ends(place: &Place, far: &str) -> (Place, Place) {
    place.git(&format!("clone -q --bare {} one.git", sender(place).path.display())).ok();
    let one = place.at("one.git");
    send(&one, "out", "");
    place.ferry(&format!("bundle receive out {far}")).ok();
    (one, place.at(far))
}

fn send_back(far: &Place) {
    far.ferry("bundle send --peer origin -o ../back").ok();
}

#[test]
fn a_shipment_in_transit_undoes_no_deletion_and_no_rewind() {
    for far_name in ["far.git", "far"] {
        let place = Place::new();
        let (one, far) = two_ends(&place, far_name);
        let amended = one.git("commit-tree -m amended -p main~ main^{tree}").text();
        for change in
            ["branch -D side", "tag -d v1", &format!("update-ref refs/heads/main {amended}"), "branch -f main main~"]
        {
            send_back(&far);
            one.git(change).ok();
            send(&one, "out", "");
            let own = || one.git("for-each-ref refs/heads refs/tags").text();
            let before = own();
            place.ferry("bundle receive --prune back one.git").ok();
            // Without --prune, the far side keeps what was deleted.
            place.ferry(&format!("bundle receive out {far_name}")).ok();
            send_back(&far);
            place.ferry("bundle receive --prune back one.git").ok();
            assert_eq!(own(), before, "{far_name}: {change}");
        }
    }
}

#[test]
fn what_the_far_side_has_checked_out_stays_its_own_affair() {
    let place = Place::new();
    let (one, far) = two_ends(&place, "far");
    let main = one.id("main");
    for change in
        ["status", "checkout -q -b feature", "commit -q --allow-empty -m own", "branch -D main", "checkout -q --detach"]
    {
        far.git(change).ok();
        send_back(&far);
        place.ferry("bundle receive --prune back one.git").ok();
        assert_eq!((one.git("symbolic-ref HEAD").text(), one.id("main")), ("refs/heads/main".into(), main.clone()));
    }
    assert_eq!(one.id("feature"), far.id("feature"));
}

#[test]
fn the_far_side_can_undo_its_own_change_but_the_near_side_cannot_unasked() {
    let place = Place::new();
    let (one, far) = two_ends(&place, "far.git");
    let (old, new) = (one.id("main"), far.git("commit-tree -m own -p main main^{tree}").text());
    for commit in [&new, &old, &new] {
        far.git(&format!("branch -f main {commit}")).ok();
        send_back(&far);
        place.ferry("bundle receive back one.git").ok();
        assert_eq!(&one.id("main"), commit);
    }
    one.git(&format!("branch -f main {old}")).ok();
    send_back(&far);
    place.ferry("bundle receive back one.git").ok();
    send(&one, "out", "");
    assert!(place.ferry("bundle receive out far.git").text().contains("main: kept"));
    place.ferry("bundle receive --force out far.git").ok();
    assert_eq!([one.id("main"), far.id("main")], [old.clone(), old]);
}
