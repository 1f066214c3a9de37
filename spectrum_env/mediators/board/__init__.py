"""The board, through which a mediator that is private by construction sees its users."""

from spectrum_env.mediators.board.publishing import Board, Users
from spectrum_env.mediators.board.runtime import BoardMediator

__all__ = ["Board", "BoardMediator", "Users"]
