//! Best-of through `decode`, one process for each reception.

use std::fs;
use std::path::Path;

use serde_json::Value;

use crate::support::decode::Scratch;
use crate::support::pictures::{mode, photograph, psnr_of_file};

#[test]
fn each_picture_heard_again_gets_one_better_picture_and_the_originals_stay() {
    let scratch = Scratch::new();
    let mut heard = Vec::new();
    for (pass, name) in ["astronaut", "rocket", "astronaut", "rocket", "astronaut"].into_iter().enumerate() {
        photograph(name).save(scratch.path("sent.png")).unwrap();
        let fade_at = 8 + 6 * pass;
        scratch
            .simulate(&format!("sent.png --mode robot36 --cnr 6 --fade {fade_at},4,25 --seed {pass} --out pass.cf32"));
        let png = scratch.png(scratch.decode("pass.cf32 --rate 48k").only());
        heard.push((name, fs::read(&png).unwrap(), png));
    }
    assert!(heard.iter().all(|(_, bytes, png)| fs::read(png).unwrap() == *bytes));

    let best = scratch.files("pictures/best", ".png");
    assert_eq!(best.len(), 2);
    for name in ["astronaut", "rocket"] {
        let psnr_db = |png: &Path| psnr_of_file(png, mode("robot36"), &photograph(name));
        let singles: Vec<_> = heard.iter().filter(|heard| heard.0 == name).map(|heard| &heard.2).collect();
        let combined = best.iter().max_by(|a, b| psnr_db(a).total_cmp(&psnr_db(b))).unwrap();
        assert!(
            singles.iter().all(|single| psnr_db(combined) > psnr_db(single) + 2.0),
            "{name}: {}",
            psnr_db(combined)
        );

        let sidecar: Value = serde_json::from_slice(&fs::read(combined.with_extension("json")).unwrap()).unwrap();
        let listed: Vec<_> = sidecar["sources"].as_array().unwrap().iter().map(|source| &source["picture"]).collect();
        assert_eq!(listed, singles.iter().map(|png| png.file_stem().unwrap().to_str().unwrap()).collect::<Vec<_>>());
    }
}

#[test]
fn a_combined_picture_is_better_than_a_reception_with_no_fade() {
    let (scratch, sent) = (Scratch::new(), photograph("astronaut"));
    sent.save(scratch.path("sent.png")).unwrap();
    let psnr_db = |png: &Path| psnr_of_file(png, mode("robot36"), &sent);
    let receive = |seed| {
        scratch.simulate(&format!("sent.png --mode robot36 --cnr 6 --seed {seed} --out pass.cf32"));
        psnr_db(&scratch.png(scratch.decode("pass.cf32 --rate 48k").only()))
    };
    let single_db = (0..3).map(receive).fold(0.0, f64::max);
    let combined_db = psnr_db(&scratch.files("pictures/best", ".png")[0]);
    assert!(combined_db > single_db + 0.3, "{combined_db} against {single_db}");
}

#[test]
fn the_same_recording_counts_once_whatever_its_options_or_format() {
    let scratch = Scratch::new();
    scratch.simulate("--mode robot24 --snr 14 --out first.wav");
    scratch.simulate("--mode robot24 --snr 14 --seed 2 --out second.wav");
    scratch.ffmpeg("-i first.wav -b:a 128k first.mp3 -ss 6 -ar 11025 late.wav");
    let again = "first.wav first.mp3 late.wav";
    assert_eq!(scratch.decode(&format!("first.wav {again}")).pictures.len(), 4);
    scratch.decode("first.wav --no-denoise --levels full").only();
    scratch.decode("second.wav --no-best").only();
    scratch.simulate("--mode bw8 --out clean.wav");
    assert_eq!(scratch.decode("clean.wav clean.wav").pictures.len(), 2);
    assert!(scratch.files("pictures/best", "").is_empty());

    assert_eq!(scratch.decode(&format!("second.wav {again} second.wav")).pictures.len(), 5);
    let [sidecar] = &scratch.files("pictures/best", ".json")[..] else { panic!("not one composite") };
    let sidecar: Value = serde_json::from_slice(&fs::read(sidecar).unwrap()).unwrap();
    assert_eq!(sidecar["sources"].as_array().unwrap().len(), 2);
}
