"""Reads a feed-forward ONNX file as dense layers, and verifies them against onnxruntime."""
