from gadgets.cli import main
from gadgets.options.presets import chain_paths


def test_chains_are_installed_and_an_edited_one_is_not_replaced_unasked(tmp_path, monkeypatch, capsys):
    folder = tmp_path / "share" / "gadgetron" / "config"
    folder.mkdir(parents=True)
    monkeypatch.setenv("GADGETRON_HOME", str(tmp_path))
    assert main(["install-chains"]) == main(["install-chains"]) == 0
    (folder / "bayesrecon.xml").write_text("edited")
    assert main(["install-chains"]) == 1
    assert "--overwrite" in capsys.readouterr().err and (folder / "bayesrecon.xml").read_text() == "edited"
    assert main(["install-chains", "--overwrite"]) == 0
    assert {path.name: path.read_text() for path in folder.iterdir()} == {p.name: p.read_text() for p in chain_paths()}


def test_a_folder_that_is_no_gadgetron_is_refused(tmp_path, capsys):
    assert main(["install-chains", str(tmp_path)]) == 1
    assert "not a Gadgetron installation" in capsys.readouterr().err and not list(tmp_path.iterdir())
