from secrjax.io.paths import resolve_paths


def test_paths_start_from_the_analysis_file_but_names_do_not(tmp_path):
    data = {"captures": ["a.txt"], "traps": {"s": "t.txt"}, "covariates": ["sex"]}
    assert resolve_paths(data, tmp_path) == data | {
        "captures": [tmp_path / "a.txt"],
        "traps": {"s": tmp_path / "t.txt"},
    }
    mask = resolve_paths({"covariates": {"z": {"file": "z.tif", "fill": "nearest"}}}, tmp_path)
    assert mask == {"covariates": {"z": {"file": tmp_path / "z.tif", "fill": "nearest"}}}
