"""The static splits and their value functions where servers falter, jobs give up, or dispatchers see only a share."""
