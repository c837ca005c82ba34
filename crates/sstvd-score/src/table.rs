//! The table, in Markdown. A baseline is the same table, read back.

use crate::judge::Outcome;

/// Each column's title, and its decimal places.
const COLUMNS: [(&str, usize); 9] = [
    ("Due", 0),
    ("Found", 0),
    ("Invented", 0),
    ("Rows in place, %", 2),
    ("PSNR, dB", 2),
    ("Worst tenth, dB", 2),
    ("Edges, dB", 2),
    ("Plain FM better", 0),
    ("By 0.5 dB", 0),
];
/// The leads that the last two columns count. Two receivers of a strong signal differ by less than the first through
/// chance.
const PLAIN_LEADS_DB: [f64; 2] = [0.1, 0.5];
const NAME_WIDTH: usize = 16;

pub fn heading() -> String {
    let titles = COLUMNS.map(|(title, _)| title.to_owned());
    line("Group", &titles) + "\n" + &line(&"-".repeat(NAME_WIDTH), &COLUMNS.map(|column| "-".repeat(width(column))))
}

/// Wide enough for a figure and its change.
fn width((title, places): (&str, usize)) -> usize {
    title.len().max(if places == 0 { 8 } else { 13 })
}

fn line(name: &str, cells: &[String]) -> String {
    let cells = cells.iter().zip(COLUMNS).map(|(cell, column)| format!(" {cell:0$} |", width(column)));
    format!("| {name:NAME_WIDTH$} |{}", cells.collect::<String>())
}

/// One group's figures. Each is `None` where it does not apply.
pub struct Row {
    name: String,
    figures: [Option<f64>; COLUMNS.len()],
}

impl Row {
    pub fn new(name: &str, outcomes: &[Outcome]) -> Self {
        let total = |count: fn(&Outcome) -> usize| outcomes.iter().map(count).sum::<usize>() as f64;
        let mean = |values: &[f64]| (!values.is_empty()).then(|| values.iter().sum::<f64>() / values.len() as f64);
        let mut psnrs_db: Vec<f64> = outcomes.iter().flat_map(|it| it.psnrs_db.clone()).collect();
        psnrs_db.sort_by(f64::total_cmp);
        let edges_db: Vec<f64> = outcomes.iter().flat_map(|it| it.edge_psnrs_db.clone()).collect();
        let (rows_due, has_plain) = (total(|it| it.rows_due), outcomes.iter().any(|it| it.plain_lead_db.is_some()));
        let plain_leads = |db: f64| outcomes.iter().filter(|it| it.plain_lead_db > Some(db)).count() as f64;
        let figures = [
            Some(total(|it| it.due)),
            Some(total(|it| it.found)),
            Some(total(|it| it.invented)),
            (rows_due > 0.0).then(|| 100.0 * total(|it| it.rows_in_place) / rows_due),
            mean(&psnrs_db),
            mean(&psnrs_db[..psnrs_db.len().div_ceil(10)]),
            mean(&edges_db),
            has_plain.then(|| plain_leads(PLAIN_LEADS_DB[0])),
            has_plain.then(|| plain_leads(PLAIN_LEADS_DB[1])),
        ];
        Self { name: name.to_owned(), figures }
    }

    /// Its line of the table. A figure that differs from the one in `baseline` is followed by the change.
    pub fn beside(&self, baseline: &str) -> String {
        let rows = baseline.lines().map(|line| line.split('|').skip(1).map(str::trim).collect::<Vec<_>>());
        let before = rows.into_iter().find(|cells| cells.first() == Some(&self.name.as_str())).unwrap_or_default();
        let cell = |column: usize| {
            let (Some(figure), (_, places)) = (self.figures[column], COLUMNS[column]) else { return String::new() };
            let text = format!("{figure:.places$}");
            match (text.parse::<f64>(), before.get(column + 1).map(|cell| cell.parse::<f64>())) {
                (Ok(now), Some(Ok(before))) if now != before => format!("{text} ({:+.places$})", now - before),
                _ => text,
            }
        };
        line(&self.name, &(0..COLUMNS.len()).map(cell).collect::<Vec<_>>())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn row(psnrs_db: impl Iterator<Item = f64>) -> Row {
        let outcome = |db| Outcome { due: 1, found: 1, psnrs_db: vec![db], ..Outcome::default() };
        Row::new("weak", &psnrs_db.map(outcome).collect::<Vec<_>>())
    }

    #[test]
    fn a_row_has_the_mean_and_the_worst_tenth_and_shows_only_what_changed() {
        let baseline = heading() + "\n" + &row((1..=20).map(f64::from)).beside("");
        let printed = row((1..=20).map(|db| f64::from(db.min(15)))).beside(&baseline);
        let cells: Vec<&str> = printed.split('|').map(str::trim).collect();
        assert_eq!(cells, ["", "weak", "20", "20", "0", "", "9.75 (-0.75)", "1.50", "", "", "", ""]);
    }
}
