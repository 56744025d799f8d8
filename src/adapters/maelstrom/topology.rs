//! The neighbours that the `broadcast` workload suggests to each node.

use serde_json::Value as Json;

/// The first is the default.
pub(crate) const TOPOLOGIES: &[&str] =
    &["grid", "line", "total", "tree", "tree2", "tree3", "tree4"];

/// From each node's name to those of its neighbours.
pub(super) fn neighbours(topology: &str, nodes: &[String]) -> Json {
    let side = (1..).find(|side| side * side >= nodes.len()).unwrap_or(1);
    let is_edge = |earlier: usize, later: usize| match topology {
        "line" => later == earlier + 1,
        "total" => true,
        "tree" | "tree2" => (later - 1) / 2 == earlier,
        "tree3" => (later - 1) / 3 == earlier,
        "tree4" => (later - 1) / 4 == earlier,
        _ => later == earlier + side || (later == earlier + 1 && !later.is_multiple_of(side)),
    };
    let of = |one: usize| {
        let others = (0..nodes.len()).filter(|&other| other != one);
        let near = others.filter(|&other| is_edge(one.min(other), one.max(other)));
        (nodes[one].clone(), near.map(|other| nodes[other].clone()).collect::<Json>())
    };
    (0..nodes.len()).map(of).collect()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn five_nodes_are_joined_as_in_maelstrom() {
        let nodes = ["a", "b", "c", "d", "e"].map(String::from);
        let grid = json!({"a": ["b", "d"], "b": ["a", "c", "e"], "c": ["b"], "d": ["a", "e"], "e": ["b", "d"]});
        assert_eq!(neighbours("grid", &nodes), grid);
        let of_b = |topology| neighbours(topology, &nodes)["b"].take();
        assert_eq!(of_b("line"), json!(["a", "c"]));
        assert_eq!(of_b("total"), json!(["a", "c", "d", "e"]));
        assert_eq!(of_b("tree2"), json!(["a", "d", "e"]));
        assert_eq!(of_b("tree3"), json!(["a", "e"]));
        assert_eq!(of_b("tree4"), json!(["a"]));
        assert_eq!(neighbours("grid", &nodes[..1]), json!({"a": []}));
    }
}
