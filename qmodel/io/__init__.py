"""Model documents, JMT files and measured samples."""
