//! Arrays of the kinds that people store.

use fastrand::Rng;

pub(super) struct Sample {
    pub(super) name: &'static str,
    pub(super) element_size: u32,
    pub(super) bytes: Vec<u8>,
}

fn sample<const N: usize>(name: &'static str, len: usize, element: impl FnMut(u32) -> [u8; N]) -> Sample {
    let elements: Vec<_> = (0..).take(len / N).map(element).collect();
    Sample { name, element_size: N as u32, bytes: elements.into_flattened() }
}

fn normal(rng: &mut Rng) -> f64 {
    (-2.0 * (1.0 - rng.f64()).ln()).sqrt() * (std::f64::consts::TAU * rng.f64()).cos()
}

fn poisson(rng: &mut Rng, mean: f64) -> u16 {
    let mut product = 1.0;
    let reached = (0..u16::MAX).find(|_| {
        product *= rng.f64();
        product < (-mean).exp()
    });
    reached.unwrap()
}

fn padded(text: &str) -> [u8; 40] {
    std::array::from_fn(|at| text.as_bytes().get(at).copied().unwrap_or(0))
}

/// Each kind, with up to `len` bytes.
#[expect(clippy::cast_sign_loss, reason = "the values are positive")]
pub(super) fn samples(rng: &mut Rng, len: usize) -> Vec<Sample> {
    let wave = |at: u32, period: f64| (f64::from(at) / period).sin();
    let field = |at, rng: &mut Rng| ((280.0 + 40.0 * wave(at, 977.0) + normal(rng)) * 64.0).round() / 64.0;
    let row: Vec<_> = (0..5003).map(|_| rng.u32(..)).collect();
    let words: Vec<String> = (0..500).map(|_| (0..rng.u8(2..9)).map(|_| rng.lowercase()).collect()).collect();
    let mut letters = Vec::new();
    let (mut position, mut column, mut time, mut label) = (0_i32, 0_u32, 1_700_000_000_000_000_000_u64, 0);
    vec![
        sample("field", len, |at| (field(at, rng) as f32).to_le_bytes()),
        sample("double field", len, |at| field(at, rng).to_le_bytes()),
        sample("packed field", len, |at| (field(at, rng) as i16).to_le_bytes()),
        sample("masked field", len, |at| {
            (if wave(at, 70.0) > 0.3 { 1e20 } else { field(at, rng) as f32 }).to_le_bytes()
        }),
        sample("picture", len, |at| [(field(at, rng) / 2.0) as u8]),
        sample("signal", len, |at| ((100.0 + 80.0 * wave(at, 300.0)) as u16 + rng.u16(..4)).to_le_bytes()),
        sample("photons", len, |_| poisson(rng, 1.5).to_le_bytes()),
        sample("counts", len, |_| f32::from(1 + poisson(rng, 0.7)).to_le_bytes()),
        sample("noise", len, |_| normal(rng).to_le_bytes()),
        sample("smooth", len, |at| (wave(at, 500.0) as f32).to_le_bytes()),
        sample("sparse", len, |_| (if rng.u8(..50) == 0 { rng.u32(..1000) } else { 0 }).to_le_bytes()),
        sample("flags", len, |_| [u8::from(rng.u8(..10) < 3)]),
        sample("bases", len, |_| [b"ACGT"[rng.usize(..4)]]),
        sample("zeros", len, |_| [0; 4]),
        sample("short ramp", len, |at| (at as u16).to_le_bytes()),
        sample("integer ramp", len, u32::to_le_bytes),
        sample("float ramp", len, |at| (f64::from(at) as f32).to_le_bytes()),
        sample("double ramp", len, |at| (f64::from(at) / 8.0).to_le_bytes()),
        sample("equal rows", len, |at| row[at as usize % row.len()].to_le_bytes()),
        sample("similar rows", len, |at| (row[at as usize % row.len()] ^ u32::from(rng.u8(..12) == 0)).to_le_bytes()),
        sample("names", len, |at| padded(&format!("sample-{at}-{}", "x".repeat(at as usize % 23)))),
        sample("walk", len, |_| {
            position += rng.i32(-3..=3);
            position.to_le_bytes()
        }),
        sample("indices", len, |at| {
            column = if at % 64 == 0 { 0 } else { column } + rng.u32(1..200);
            column.to_le_bytes()
        }),
        sample("times", len, |_| {
            time += 1000 * rng.u64(900..1100);
            time.to_le_bytes()
        }),
        sample("labels", len, |_| {
            label = if rng.u8(..30) == 0 { rng.u8(..20) } else { label };
            [label]
        }),
        sample("text", len, |_| {
            if letters.is_empty() {
                let commonest = rng.usize(1..=words.len());
                letters.extend(words[rng.usize(..commonest)].bytes().chain([b' ']));
            }
            [letters.pop().unwrap()]
        }),
    ]
}
