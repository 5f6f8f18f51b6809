"""Help in sections, for the commands that have many options."""

from collections.abc import Mapping

import click

# The options of a recognizer that a newcomer can pass over, by the names of their flags.
SECTIONS = {
    "Grammars and words": "rule list context home-assistant dictation language lexicon strict "
    "letter-to-sound encoding",
    "Dictation": "lm-weights boost written rescore rescore-weight",
    "Input": "raw-rate raw-encoding allow-commands ctc ctc-blank ctc-frame-step",
    "Alternatives": "nbest distinct nbest-beam lattices lattice-beam",
    "Rejection": "reject threshold rejection-beam confidence-penalty garbage-rank wildcard-cost",
    "Speakers and noise": "speaker store group adapt fast-speech compensate-noise normalisation "
    "short-variance",
    "Speed and memory": "beam token-beam max-active look-ahead rich-margin skip-silence "
    "precompose cache-mb device run-lengths scheduler",
    "Weights of the search": "acoustic-scale word-cost silence-cost noise-cost insertion-penalty "
    "duration duration-weight spelling-cost",
    "Your own neural network": "network",
}


class Sectioned(click.Command):
    """Lists first the options that no section names, which are those that a newcomer needs."""

    sections: Mapping[str, str] = SECTIONS

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        title_of = {f"--{flag}": t for t, flags in self.sections.items() for flag in flags.split()}
        records: dict[str, list[tuple[str, str]]] = {t: [] for t in ("Options", *self.sections)}
        for option in self.get_params(ctx):
            if isinstance(option, click.Option) and (record := option.get_help_record(ctx)):
                records[title_of.get(option.opts[0], "Options")].append(record)
        for title, own in records.items():
            if own:
                with formatter.section(title):
                    formatter.write_dl(own)
