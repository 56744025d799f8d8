//! The `value` of an operation in a workload's table: a constant, with parts that are drawn.

use std::ops::RangeInclusive;

use fastrand::Rng;
use qcjepsen_support::unknown_name;

use crate::Value;

/// Marks a table as something to draw.
const DRAW: &str = "draw";

#[derive(Clone, Debug)]
pub(super) enum Argument {
    Constant(Value),
    List(Vec<Argument>),
    Map(Vec<(String, Argument)>),
    Integer(RangeInclusive<i64>),
    /// 1, 2, 3 and so on, over the whole run.
    Unique,
    Choice(Vec<Argument>),
}

impl Argument {
    pub fn new(written: &toml::Value) -> Result<Self, String> {
        use toml::Value as Toml;
        Ok(match written {
            Toml::Table(table) if table.contains_key(DRAW) => Self::drawn(table)?,
            Toml::Table(table) => {
                let entry = |(name, item): (&String, _)| Ok((name.clone(), Self::new(item)?));
                Self::Map(table.iter().map(entry).collect::<Result<_, String>>()?)
            }
            Toml::Array(items) => {
                Self::List(items.iter().map(Self::new).collect::<Result<_, _>>()?)
            }
            Toml::String(text) => Self::Constant(text.as_str().into()),
            Toml::Integer(number) => Self::Constant((*number).into()),
            Toml::Boolean(flag) => Self::Constant((*flag).into()),
            Toml::Float(number) if number.is_finite() => {
                Self::Constant(serde_json::Value::from(*number).into())
            }
            Toml::Float(_) | Toml::Datetime(_) => {
                return Err(format!("JSON cannot say {written}; put it in quotes"));
            }
        })
    }

    fn drawn(table: &toml::Table) -> Result<Self, String> {
        let has_only =
            |keys: &[&str]| table.keys().all(|key| key == DRAW || keys.contains(&&**key));
        let integer = |key| table.get(key).and_then(toml::Value::as_integer);
        let (drawn, form) = match table[DRAW].as_str().unwrap_or_default() {
            "unique" => (has_only(&[]).then_some(Self::Unique), ""),
            "integer" => {
                let range = integer("from").zip(integer("to")).map(|(from, to)| from..=to);
                let range = range.filter(|range| !range.is_empty() && has_only(&["from", "to"]));
                (range.map(Self::Integer), ", from = 1, to = 5")
            }
            "choice" => {
                let items = table.get("of").and_then(toml::Value::as_array);
                let items = items.filter(|items| !items.is_empty() && has_only(&["of"]));
                let items = items.map(|items| items.iter().map(Self::new).collect()).transpose()?;
                (items.map(Self::Choice), ", of = [\"a\", \"b\"]")
            }
            other => {
                return Err(unknown_name("thing to draw", other, ["unique", "integer", "choice"]));
            }
        };
        drawn.ok_or_else(|| format!("expected the form {{ draw = {}{form} }}", table[DRAW]))
    }

    pub fn draw(&self, rng: &mut Rng, last_unique: &mut i64) -> Value {
        match self {
            Self::Constant(value) => value.clone(),
            Self::List(items) => Value::list(items.iter().map(|item| item.draw(rng, last_unique))),
            Self::Map(entries) => Value::map(
                entries
                    .iter()
                    .map(|(name, item)| (name.as_str().into(), item.draw(rng, last_unique))),
            ),
            Self::Integer(range) => rng.i64(range.clone()).into(),
            Self::Unique => {
                *last_unique += 1;
                (*last_unique).into()
            }
            Self::Choice(items) => items[rng.usize(..items.len())].draw(rng, last_unique),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn drawn_parts_stand_anywhere_in_a_constant() {
        let source = "id = { draw = 'unique' }
            steps = [1.5, { draw = 'integer', from = 2, to = 3 }, { draw = 'choice', of = ['a', true] }]";
        let argument = Argument::new(&toml::Value::Table(source.parse().unwrap())).unwrap();
        let (mut rng, mut last_unique) = (Rng::with_seed(1), 0);
        let mut steps = BTreeSet::new();
        for id in 1..100 {
            let drawn = serde_json::to_value(argument.draw(&mut rng, &mut last_unique)).unwrap();
            assert_eq!(drawn["id"], id);
            steps.insert(drawn["steps"].to_string());
        }
        let all = [r#"[1.5,2,"a"]"#, "[1.5,2,true]", r#"[1.5,3,"a"]"#, "[1.5,3,true]"];
        assert_eq!(Vec::from_iter(steps), all);
    }
}
