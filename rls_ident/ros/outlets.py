"""The identifier's topics. Nothing that is not finite gets past here."""

import json
from array import array
from math import isfinite
from typing import Any

import numpy as np
from std_msgs.msg import Float64MultiArray, MultiArrayDimension, String

from rls_ident.identifier import Estimates, Identifier
from rls_ident.ros.program import LATCHED, Program
from rls_ident.ros.stream import QUEUE_DEPTH


def _labelled(*axes: tuple[str, ...]) -> Float64MultiArray:
    """Return an empty row-major array message, each axis labelled with its names."""
    message, stride = Float64MultiArray(), 1
    for names in reversed(axes):
        stride *= len(names)
        axis = MultiArrayDimension(label=",".join(names), size=len(names), stride=stride)
        message.layout.dim.insert(0, axis)
    return message


class Outlets:
    """Publishes an identifier's estimates and its model."""

    def __init__(self, node: Program, identifier: Identifier) -> None:
        self._identifier, self._logger = identifier, node.get_logger()
        # As deep as the subscriptions, since a backlog comes out in one burst.
        self._theta = node.create_publisher(Float64MultiArray, "~/theta", QUEUE_DEPTH)
        self._error = node.create_publisher(Float64MultiArray, "~/prediction_error", QUEUE_DEPTH)
        self._covariance = node.create_publisher(Float64MultiArray, "~/covariance", 10)
        self._model = node.create_publisher(String, "~/model", LATCHED)
        self._error_message = _labelled(identifier.config.outputs)
        self._relabel()

    def publish_samples(self, estimates: Estimates) -> None:
        """Publish θ for each row, and the error for each that had a prediction and a reading."""
        if self._identifier.names != self._names:
            self._relabel()
        thetas = estimates.theta if self._in_use is None else estimates.theta[:, self._in_use]
        for error, theta in zip(estimates.error.tolist(), thetas.tolist(), strict=True):
            if isfinite(sum(error)):
                self._send(self._error, self._error_message, error)
            if isfinite(sum(theta)):
                self._send(self._theta, self._theta_message, theta)

    def publish_model(self) -> dict[str, Any]:
        """Publish the model document and the covariance, and return the document."""
        document = self._identifier.document()
        self._model.publish(String(data=json.dumps(document, allow_nan=False)))
        names, covariance = self._identifier.names, self._identifier.covariance
        if np.isfinite(covariance).all():
            self._send(self._covariance, _labelled(names, names), covariance.ravel().tolist())
        return document

    def _send(self, publisher: Any, message: Float64MultiArray, values: list[float]) -> None:
        message.data = array("d", values)
        try:
            publisher.publish(message)
        except RuntimeError as error:  # Fast DDS can refuse while a subscriber is far behind
            self._logger.warning(f"Could not publish on {publisher.topic_name}: {error}", once=True)

    def _relabel(self) -> None:
        names, columns = self._identifier.names, self._identifier.columns
        self._names, self._theta_message = names, _labelled(names)
        self._in_use = None if names == columns else [columns.index(name) for name in names]
