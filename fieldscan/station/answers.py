"""The JSON that the routes take and give, from which their OpenAPI description is made."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, StringConstraints

Status = Literal["clean", "defective", "error"]
Label = Annotated[str, StringConstraints(strip_whitespace=True, max_length=60)]


class Refusal(BaseModel):
    status: Literal["error"]
    error: str = Field(description="The cause.")
    id: int | None = Field(None, description="The entry of an image that could not be inspected.")


class Result(BaseModel):
    id: int = Field(description="The entry in the history.")
    part: str | None
    status: Status
    score: float | None
    p_value: float | None
    threshold: float | None
    model: str | None = Field(description="The model's fingerprint.")
    model_name: str | None
    digest: str | None = Field(description="The SHA-256 of the image's bytes.")
    warnings: list[str]


class Verdict(Result):
    defects: list[dict[str, Any]] = Field(description="The flaws, with the columns of defects.csv.")


class Answer(Verdict):
    items: list[dict[str, Any]] = Field(
        [], description="If the model locates parts: each, with the columns of items.csv."
    )


class Entry(Result):
    time: str = Field(description="UTC, in ISO 8601.")
    path: str | None = Field(description="The image's name in a watched folder, or empty.")
    error: str | None
    n_defects: int | None
    review: Literal["good", "flawed"] | None
    label: str | None
    has_image: bool


class CloseUp(BaseModel):
    id: int = Field(description="The flaw.")
    range: str = Field(description="The differences that are drawn as black and as white.")
    whole: bool = Field(description="False if the flaw is too long to be shown whole.")


class WholeEntry(Entry, Verdict):
    close_ups: list[CloseUp]


class Entries(BaseModel):
    inspections: list[Entry]
    next: int | None = Field(description="Give this as `before`, for the next page.")


class Review(BaseModel):
    verdict: Literal["good", "flawed"]
    label: Label | None = Field(None, description="The class of the flaw.")


class Switch(BaseModel):
    to: str = Field(description="The fingerprint of the candidate, or of the previous model.")
