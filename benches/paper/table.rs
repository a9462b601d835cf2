//! Named columns of numbers, and their CSV form. A missing value is NaN, and an empty cell in the file.

use std::fmt;
use std::str::FromStr;

use crate::model::Result;

#[derive(Clone, Default)]
pub struct Table {
    names: Vec<String>,
    rows: Vec<Vec<f64>>,
}

impl Table {
    /// Adds a row. Every row must have the names of the first, in order.
    pub fn push(&mut self, cells: &[(&str, f64)]) {
        let names = cells.iter().map(|cell| cell.0);
        if self.names.is_empty() {
            self.names = names.clone().map(String::from).collect();
        }
        assert!(names.eq(&self.names), "the rows have different columns");
        self.rows.push(cells.iter().map(|cell| cell.1).collect());
    }

    pub fn column(&self, name: &str) -> Result<Vec<f64>> {
        let place =
            self.names.iter().position(|known| known == name).ok_or_else(|| format!("no column is named {name}"))?;
        Ok(self.rows.iter().map(|row| row[place]).collect())
    }

    /// The pairs from two columns, without those that lack a value.
    pub fn points(&self, x: &str, y: &str) -> Result<Vec<(f64, f64)>> {
        Ok(self.column(x)?.into_iter().zip(self.column(y)?).filter(|(x, y)| x.is_finite() && y.is_finite()).collect())
    }

    /// The `y` of the first row whose `x` is `value`, or NaN.
    pub fn lookup(&self, x: &str, value: f64, y: &str) -> Result<f64> {
        Ok(self.points(x, y)?.iter().find(|point| point.0 == value).map_or(f64::NAN, |point| point.1))
    }

    /// The rows whose value under `name` passes `keep`.
    pub fn filter(&self, name: &str, keep: impl Fn(f64) -> bool) -> Result<Self> {
        let kept = self.rows.iter().zip(self.column(name)?).filter(|(_, value)| keep(*value));
        Ok(Self { names: self.names.clone(), rows: kept.map(|(row, _)| row.clone()).collect() })
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cell = |&value: &f64| match value {
            _ if value.is_nan() => String::new(),
            _ if value != 0.0 && value.abs() < 1e-4 => format!("{value:e}"),
            _ => value.to_string(),
        };
        writeln!(f, "{}", self.names.join(","))?;
        self.rows.iter().try_for_each(|row| writeln!(f, "{}", row.iter().map(cell).collect::<Vec<_>>().join(",")))
    }
}

impl FromStr for Table {
    type Err = String;

    fn from_str(text: &str) -> std::result::Result<Self, String> {
        let mut lines = text.lines();
        let names: Vec<String> = lines.next().ok_or("the table is empty")?.split(',').map(String::from).collect();
        let rows = lines.zip(2..).map(|(line, number)| {
            let cells = line.split(',').map(|cell| if cell.is_empty() { Some(f64::NAN) } else { cell.parse().ok() });
            let row = cells.collect::<Option<Vec<f64>>>().filter(|row| row.len() == names.len());
            row.ok_or_else(|| format!("line {number} is not {} numbers", names.len()))
        });
        Ok(Self { rows: rows.collect::<std::result::Result<_, _>>()?, names })
    }
}
