package main

import "github.com/spf13/cobra"

func main() {
	status := &cobra.Command{Use: "status", Aliases: []string{"st"}}
	status.Flags().BoolP("watch", "w", false, "hidden")
	cobra.CheckErr(status.Flags().MarkHidden("watch"))
	root := &cobra.Command{Use: "tool"}
	root.PersistentFlags().String("context", "here", "")
	root.AddCommand(status)
	cobra.CheckErr(root.Execute())
}
