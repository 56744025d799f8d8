//! Answers a name that nobody knows.

/// A guess that is further off than this, or than half of the name, only misleads.
const MOST_EDITS: usize = 3;

/// Says that `given` is no `what`, guesses what was meant, and lists the names that would work.
pub fn unknown_name<'a>(
    what: &str,
    given: &str,
    known: impl IntoIterator<Item = &'a str>,
) -> String {
    let known: Vec<_> = known.into_iter().collect();
    let most_edits = MOST_EDITS.min(given.chars().count() / 2);
    let nearest = known.iter().map(|name| (strsim::damerau_levenshtein(given, name), name)).min();
    let guess = match nearest {
        Some((edits, name)) if edits <= most_edits => format!(" Did you mean {name}?"),
        _ => String::new(),
    };
    format!("{given:?} is no {what}.{guess} Choose from: {}", known.join(", "))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_near_name_is_guessed() {
        let answer = |given| unknown_name("system", given, ["qc", "gossip"]);
        assert_eq!(
            answer("gosip"),
            "\"gosip\" is no system. Did you mean gossip? Choose from: qc, gossip"
        );
        assert_eq!(answer("zk"), "\"zk\" is no system. Choose from: qc, gossip");
    }
}
