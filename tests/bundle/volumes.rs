use bstr::ByteSlice;

use super::*;

#[test]
fn parity_rebuilds_up_to_its_share_and_the_rest_is_named() {
    let place = Place::new();
    let near = sender(&place);
    commit(&near, "large", noise(2, 1_900_000));
    let files = send(&near, "out", "--volume-size 200K --parity 20%");
    assert!(files.len() == 12 && files.iter().all(|file| place.read(file).len() <= 200 << 10));
    let arrives = |name: &str, files: &[&String]| {
        let names: Vec<&str> = files.iter().map(|file| &file[..]).collect();
        place.ferry(&format!("bundle receive {} {name}.git", names.join(" "))).ok();
        assert_mirrors(&place.at(&format!("{name}.git")), &near);
    };
    for lost in [[0, 1], [9, 11], [10, 11]] {
        let rest = files.iter().enumerate().rev().filter(|(number, _)| !lost.contains(number));
        arrives(&format!("{}", lost[0]), &rest.map(|(_, file)| file).collect::<Vec<_>>());
    }
    // More volumes are hurt than there is parity, but in no stripe more than two.
    flip(&place, &files[0], 20);
    flip(&place, &files[2], 1000);
    flip(&place, &files[3], 70_000);
    place.write(&files[4], &place.read(&files[4])[..150_000]);
    place.run("mv", &[&files[5], "out/DISC6.BIN"], b"").ok();
    place.ferry("bundle receive out many.git").ok();
    assert_mirrors(&place.at("many.git"), &near);
    remove(&place, &files[7]);
    assert_refused(&place, "out", "missing: volumes 1, 8 of 12; damaged: volumes 3-5 of 12");
    near.ferry("bundle send --peer far -o ../out --volume-size 100").fails(2, "too small");
}

#[test]
fn volumes_without_parity_and_parity_without_a_size() {
    let place = Place::new();
    let near = sender(&place);
    let files = send(&near, "cut", "--volume-size 8kB");
    assert_refused(&place, &files[1..].join(" "), "missing: volume 1 of 3");
    place.write("cut/copy", place.read(&files[0]));
    flip(&place, &files[0], 5000);
    place.ferry("bundle receive cut far.git").ok();
    commit(&near, "third", noise(3, 3000));
    let files = send(&near, "guarded", "--parity 25%");
    assert_eq!(files.len(), 5);
    remove(&place, &files[2]);
    place.ferry("bundle receive guarded far.git").ok();
    assert_mirrors(&place.at("far.git"), &near);
}

#[test]
fn armor_survives_mail_and_names_the_lines_to_retype() {
    let place = Place::new();
    let near = sender(&place);
    let files = send(&near, "out", "--armor --volume-size 16K");
    assert!(files.len() == 3 && files.iter().all(|file| place.read(file).len() <= 16 << 10));
    let text: String =
        files.iter().rev().map(|file| format!("Next, 12 more:\n\n{}", place.read(file).as_bstr())).collect();
    let utf16 = |text: &str| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>();
    let forms = [
        text.replace('\n', "\r\n>   ").into_bytes(),
        utf16(&text.replace('\n', "\r\n")),
        text.to_lowercase().replace(' ', "\u{a0}").replace('\n', "\r").into_bytes(),
    ];
    for (number, form) in forms.iter().enumerate() {
        place.ferry_with(&format!("bundle receive - far{number}.git"), form).ok();
        assert_mirrors(&place.at(&format!("far{number}.git")), &near);
    }

    let original = place.read(&files[1]).as_bstr().to_string();
    let mut lines: Vec<String> = original.lines().map(String::from).collect();
    let typo = if &lines[17][9..10] == "X" { "Y" } else { "X" };
    lines[17].replace_range(9..10, typo);
    lines.drain(40..42);
    lines.remove(1);
    place.write(&files[1], lines.join("\n"));
    assert_refused(&place, "out", "retype lines 1, 17, 40-41 of far-");
    [1, 17, 40, 41].iter().for_each(|&number| lines.insert(3, original.lines().nth(number).unwrap().into()));
    place.write(&files[1], lines.join("\n"));
    place.ferry("bundle receive out far.git").ok();
    assert_mirrors(&place.at("far.git"), &near);
}
