//! What ImageJ keeps in a TIFF's description: lines of `key=value`, of which the first is `ImageJ=` and a version.

/// How pages make a stack. The channels run fastest, then the slices, and then the frames of time.
#[derive(Debug, Clone)]
pub(super) struct Hyperstack {
    pub channels: usize,
    pub slices: usize,
    pub frames: usize,
    /// The lines that carry over as they are, such as the time between frames.
    pub others: String,
}

/// The value of `key`, if the `description` is ImageJ's.
pub(super) fn entry<'d>(description: &'d str, key: &str) -> Option<&'d str> {
    let mut lines = description.lines().filter(|_| description.starts_with("ImageJ="));
    lines.find_map(|line| Some(line.strip_prefix(key)?.strip_prefix('=')?.trim()))
}

impl Hyperstack {
    /// `None` unless the `description` is ImageJ's and agrees with itself.
    pub fn parse(description: &str) -> Option<Self> {
        entry(description, "ImageJ")?;
        let count =
            |key| entry(description, key).map_or(Some(1), |text| text.parse::<usize>().ok().filter(|&count| count > 0));
        let (images, channels, frames) = (count("images")?, count("channels")?, count("frames")?);
        let slices = images / channels.checked_mul(frames)?;
        let kept = ["finterval", "fps", "tunit", "mode", "xorigin", "yorigin", "zorigin"];
        let others = kept.iter().filter_map(|key| Some(format!("{key}={}\n", entry(description, key)?))).collect();
        (slices * channels * frames == images).then_some(Self { channels, slices, frames, others })
    }

    pub fn images(&self) -> usize {
        self.channels * self.slices * self.frames
    }

    pub fn describe(&self, unit: &str, spacing: Option<f64>) -> String {
        let mut text = format!("ImageJ=1.11a\nimages={}\n", self.images());
        let counts = [("channels", self.channels), ("slices", self.slices), ("frames", self.frames)];
        text.extend(counts.iter().filter(|own| own.1 > 1).map(|(key, count)| format!("{key}={count}\n")));
        text.extend((counts.iter().filter(|own| own.1 > 1).count() > 1).then_some("hyperstack=true\n"));
        text.extend((!unit.is_empty()).then(|| format!("unit={unit}\n")));
        text.extend(spacing.map(|spacing| format!("spacing={spacing}\n")));
        // A TIFF's text is ASCII, and ImageJ reads this escape.
        (text + &self.others)
            .replace(['µ', 'μ'], "\\u00B5")
            .replace(|letter: char| !letter.is_ascii() || letter == '\0', "?")
    }
}
