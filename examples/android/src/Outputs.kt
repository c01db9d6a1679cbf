import io.github.nikkiw.taskbridge.model.TaskEvent
import kotlinx.serialization.json.jsonPrimitive

/** The text that a task has streamed. The SDK gives Taskreel's own event types as `UnknownTaskEvent`. */
class Outputs {
    private val texts = LinkedHashMap<String, StringBuilder>()

    val text: String get() = texts.values.joinToString("")

    /** True if the event changed the text. */
    fun apply(event: TaskEvent): Boolean {
        val outputId = event.payload["outputId"]?.jsonPrimitive?.content ?: return false
        val written = event.payload["text"]?.jsonPrimitive?.content
        when {
            event.wireType == "TASK_OUTPUT" && written != null -> texts.getOrPut(outputId, ::StringBuilder).append(written)
            // The attempt that wrote it failed, and the next one starts from nothing.
            event.wireType == "TASK_OUTPUT_RESET" -> texts[outputId]?.clear()
            else -> return false
        }
        return true
    }
}
