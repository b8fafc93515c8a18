"""Imported by the process that the others are forked from."""

from tests.store.forks import warm_up

warm_up()
