"""BT.656: 4:2:2 video with embedded timing codes."""
