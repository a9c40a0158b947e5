use std::{f64::consts::SQRT_2, fs};

use cogent_kernels::random::{normal, stream};
use cogent_solver::{LocalizeOptions, localize_frames};
use ndarray::Array3;

use super::{assert_near, rows, tiff::Form};
use crate::support::{Scratch, number};

const NAMES: [&str; 4] = ["frame", "x [nm]", "y [nm]", "intensity [photon]"];
const CAMERA: &str = "--pixel-size 80 --psf-sigma 96 --camera-offset 100 --gain 2";

/// A pixel's share of a source along one axis.
fn share(pixel: usize, centre: f64) -> f64 {
    let below = |edge: usize| 0.5 * libm::erf((edge as f64 - centre) / (1.2 * SQRT_2));
    below(pixel + 1) - below(pixel)
}

/// The counts of 16 rows of 24 pixels, with sources of 5,000 photons at these places, in pixels.
fn frame(sources: &[(f64, f64)]) -> Vec<f32> {
    let counts = |k: usize| {
        let light: f64 = sources.iter().map(|&(x, y)| share(k % 24, x) * share(k / 24, y)).sum();
        (100.0 + 2.0 * (20.0 + 5000.0 * light)).round() as f32
    };
    (0..16 * 24).map(counts).collect()
}

#[test]
fn every_form_of_tiff_gives_the_right_axes_units_and_origin() {
    let scratch = Scratch::new();
    let frames: Vec<_> = (0..11).map(|k| frame(&[(17.3 - f64::from(k), 4.6)])).collect();
    let plain = Form::default();
    scratch.write("plain.tif", plain.file((16, 24), &frames));
    scratch.solve(&format!("localize plain.tif {CAMERA} --out plain"));
    assert!(
        scratch
            .text("plain/localizations.csv")
            .starts_with("id,frame,x [nm],y [nm],intensity [photon]\n1,1,")
    );
    let found = rows(&scratch, "plain/localizations.csv", NAMES);
    assert_eq!(found.len(), 11);
    for ([frame, x, y, photons], k) in found.into_iter().zip(0..) {
        assert_eq!(frame, f64::from(k + 1));
        assert_near(x, 80.0 * (17.3 - f64::from(k)), 0.2);
        assert_near(y, 80.0 * 4.6, 0.2);
        assert_near(photons, 5000.0, 10.0);
    }
    assert_eq!(
        fs::read(scratch.path("plain/render.png")).unwrap()[16..24],
        [0, 0, 0, 240, 0, 0, 0, 160]
    );

    let forms = [
        Form { big_endian: true, ..plain },
        Form { big_tiff: true, float: true, ..plain },
        Form { packed: true, big_endian: true, big_tiff: true, ..plain },
        Form { image_j: true, big_endian: true, ..plain },
        Form {
            image_j: true,
            description: Some(r#"{"shape": [11, 16, 24], "truncated": true}"#),
            ..plain
        },
        Form { image_j: true, description: Some(""), ..plain },
        // Lookup tables, which only say how the counts are shown.
        Form { photometric: Some(0), ..plain },
        Form { photometric: Some(0), float: true, big_endian: true, big_tiff: true, ..plain },
        Form { photometric: Some(0), image_j: true, ..plain },
        Form { photometric: Some(3), ..plain },
    ];
    for form in forms {
        scratch.write("other.tif", form.file((16, 24), &frames));
        scratch.solve(&format!("localize other.tif {CAMERA} --out other"));
        assert_eq!(scratch.model("other"), scratch.model("plain"));
    }
    // The first two frames, as tifffile compresses them.
    scratch.write("two.tif", plain.file((16, 24), &frames[..2]));
    scratch.solve(&format!("localize two.tif {CAMERA} --out two"));
    for packed in [
        &include_bytes!("samples/lzw.tif")[..],
        include_bytes!("samples/lzw-predictor-big-endian.tif"),
        include_bytes!("samples/deflate-tiles.tif"),
        include_bytes!("samples/zstd.tif"),
        include_bytes!("samples/deflate-float-predictor.tif"),
    ] {
        scratch.write("other.tif", packed);
        scratch.solve(&format!("localize other.tif {CAMERA} --out other"));
        assert_eq!(scratch.model("other"), scratch.model("two"));
    }
    fs::create_dir(scratch.path("folder")).unwrap();
    scratch.write("folder/notes.txt", "not a frame");
    for (frame, number) in frames.chunks(1).zip(1..) {
        scratch.write(&format!("folder/frame{number}.TIF"), plain.file((16, 24), frame));
    }
    scratch.solve(&format!("localize folder {CAMERA} --out other"));
    assert_eq!(scratch.model("other"), scratch.model("plain"));
}

#[test]
fn the_user_picks_one_of_several_channels() {
    const OME: &str = r#"<?xml version="1.0"?><OME><Image Name="1 µm"><Pixels DimensionOrder="XYCZT" SizeZ="1" SizeC="2" SizeT="3"/></Image></OME>"#;
    let scratch = Scratch::new();
    let frames: Vec<_> = (0..6).map(|k| frame(&[(5.0 + f64::from(k), 8.0)])).collect();
    let image_j = Form {
        description: Some("ImageJ=1.54\nimages=6\nchannels=2\nframes=3\n"),
        ..Form::default()
    };
    for form in
        [image_j, Form { image_j: true, ..image_j }, Form { description: Some(OME), ..image_j }]
    {
        scratch.write("two.tif", form.file((16, 24), &frames));
        scratch.refuse("localize two.tif", &["two.tif", "2 channels", "--channel"]);
        scratch.refuse("localize two.tif --channel 3", &["from 1 to 2"]);
        for channel in [1, 2] {
            scratch.solve(&format!("localize two.tif {CAMERA} --channel {channel}"));
            let found = rows(&scratch, "cogent-out/localizations.csv", NAMES);
            assert_eq!(found.len(), 3);
            for [frame, x, ..] in found {
                assert_near(x / 80.0, 2.0 + 2.0 * frame + f64::from(channel), 0.01);
            }
        }
    }
    // The first frame of the other test, as the second of three samples in each pixel.
    for colours in [&include_bytes!("samples/rgb.tif")[..], include_bytes!("samples/planar.tif")] {
        scratch.write("colours.tif", colours);
        assert_eq!(
            scratch.solve(&format!("localize colours.tif {CAMERA} --channel 3"))["atoms"],
            0
        );
        assert_eq!(
            scratch.solve(&format!("localize colours.tif {CAMERA} --channel 2"))["atoms"],
            1
        );
        assert_near(rows(&scratch, "cogent-out/localizations.csv", NAMES)[0][1], 80.0 * 17.3, 0.2);
    }
}

#[test]
fn damaged_stacks_are_named_and_an_earlier_result_stays() {
    let (scratch, frames) = (Scratch::new(), vec![frame(&[(5.0, 5.0)]); 3]);
    let whole = Form::default().file((16, 24), &frames);
    scratch.write("whole.tif", &whole);
    scratch.solve(&format!("localize whole.tif {CAMERA}"));
    let before = scratch.model("cogent-out");
    for length in [6, 500, whole.len() / 2, whole.len() - 30] {
        scratch.write("cut.tif", &whole[..length]);
        scratch.refuse("localize cut.tif", &["cut.tif", "cut off"]);
    }
    scratch.write("huge.tif", Form::default().file((60_000, 60_000), &frames));
    scratch.refuse("localize huge.tif", &["60000 × 60000", "limit"]);
    scratch.write("claims.tif", Form::default().file((2000, 2000), &frames));
    scratch.refuse("localize claims.tif", &["claims.tif", "frame 1"]);
    scratch.write(
        "hole.tif",
        Form { float: true, ..Form::default() }.file((1, 2), &[vec![1.0, f32::NAN]]),
    );
    scratch.refuse("localize hole.tif", &["frame 1", "finite"]);
    scratch.write("text.tif", "id,frame\n");
    scratch.refuse("localize text.tif", &["TIFF"]);
    scratch.refuse("localize whole.tif --psf-sigma 1.2", &["nanometres"]);
    assert_eq!(scratch.model("cogent-out"), before);
}

#[test]
fn a_simulated_stack_is_recovered_with_its_width_estimated() {
    let scratch = Scratch::new();
    scratch.run("generate stack --frames 200 --psf-sigma 130 --out made");
    let summary =
        scratch.solve("localize made/stack.tif --pixel-size 100 --camera-offset 100 --full-table");
    assert_near(number(&summary, "psf_sigma"), 130.0, 2.0);
    assert_near(number(&summary, "noise_factor"), 1.05, 0.05);
    let truth = rows(&scratch, "made/truth.csv", NAMES);
    let found = rows(
        &scratch,
        "cogent-out/localizations.csv",
        [NAMES[0], NAMES[1], NAMES[2], "uncertainty [nm]"],
    );
    let miss = |at: &[f64; 4]| {
        let same = truth.iter().filter(|planted| planted[0] == at[0]);
        same.map(|planted| (planted[1] - at[1]).hypot(planted[2] - at[2])).fold(f64::MAX, f64::min)
    };
    let hits = found.iter().filter(|at| miss(at) < 50.0).count();
    assert!(2.0 * hits as f64 / (truth.len() + found.len()) as f64 > 0.97);
    // Half of a round Gaussian lies within 1.18 standard deviations.
    let within = found.iter().filter(|at| miss(at) < 1.18 * at[3]).count();
    assert_near(within as f64 / found.len() as f64, 0.5, 0.06);
}

#[test]
fn frames_in_memory_give_a_pair_within_the_blur_at_any_scale_and_nothing_when_blank() {
    let counts = [frame(&[(10.0, 8.0), (11.2, 8.5)]), frame(&[])].concat();
    let frames = Array3::from_shape_vec((2, 16, 24), counts).unwrap();
    let mut options = LocalizeOptions::default();
    (options.pixel_size, options.psf_sigma) = (Some(1.0), Some(1.2));
    for scale in [1e-8, 1.0, 1e8] {
        let (mut found, _) = localize_frames((&frames * scale).view(), &options).unwrap();
        found.sort_by(|a, b| a.x.total_cmp(&b.x));
        assert!(found.len() == 2 && found.iter().all(|at| at.frame == 1), "{found:?}");
        assert_near((found[0].x - 10.0).hypot(found[1].y - 8.5), 0.0, 0.02);
    }
    for blank in [Array3::<u16>::zeros((2, 9, 9)), Array3::from_elem((1, 1, 1), 7)] {
        assert_eq!(localize_frames(blank.view(), &LocalizeOptions::default()).unwrap().0, []);
    }
    options.solver.tau = Some(15_000.0);
    let (found, summary) = localize_frames(frames.view(), &options).unwrap();
    assert_near(
        found.iter().filter(|at| at.frame == 1).map(|at| at.intensity).sum(),
        15_000.0,
        1e-3,
    );
    assert!(summary.relative_gap.unwrap() < 1e-3);
}

#[test]
fn a_large_frame_has_each_source_once_wherever_it_lies() {
    // Whole and half pixels in every row and column, so that some lie on each seam between tiles.
    let (height, width) = (230, 300);
    let place = |(i, j): (u32, u32)| {
        let (i, j) = (f64::from(i), f64::from(j));
        (4.0 + 12.0 * i + 0.5 * j, 3.0 + 9.0 * j + 0.5 * i)
    };
    let planted: Vec<_> = (0..24).flat_map(|i| (0..24).map(move |j| (i, j))).map(place).collect();
    let mut light =
        Array3::from_shape_fn((1, height, width), |(_, y, x)| 20.0 + 0.1 * (x + y) as f64);
    for &(x, y) in &planted {
        let near = |at: f64, size: usize| (at - 7.0) as usize..size.min(at as usize + 8);
        for (row, col) in near(y, height).flat_map(|row| near(x, width).map(move |col| (row, col)))
        {
            light[(0, row, col)] += 5000.0 * share(col, x) * share(row, y);
        }
    }
    let mut generator = stream(0, 0);
    let counts = light.mapv(|mean| mean + mean.sqrt() * normal(&mut generator));
    let mut options = LocalizeOptions::default();
    (options.pixel_size, options.psf_sigma, options.min_gain) = (Some(1.0), Some(1.2), Some(20.0));
    let (found, tiled) = localize_frames(counts.view(), &options).unwrap();
    assert_eq!(found.len(), planted.len());
    for (x, y) in planted {
        let at = found.iter().find(|at| (at.x - x).hypot(at.y - y) < 0.12).unwrap();
        assert_near(at.intensity, 5000.0, 400.0);
        assert_near(at.background, 20.0 + 0.1 * (x + y), 4.0);
    }
    // A cap on a frame's sources makes it one problem.
    options.solver.max_atoms = Some(1000);
    let whole = localize_frames(counts.view(), &options).unwrap().1;
    assert_eq!(whole.atoms, tiled.atoms);
    assert_near(tiled.objective / whole.objective, 1.0, 0.005);
}
